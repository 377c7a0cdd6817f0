import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { CliCommand } from "../../cli/common/command.js";

const [list] = /const COMMANDS = [^;]+/.exec(readFileSync("cli/main.ts", "utf8"));
const MODULES = [...list.matchAll(/"(.+?)"/g)].map(([, name]) => name);

it("finds the commands", () => expect(MODULES).toEqual(expect.arrayContaining(["init", "doctor", "unit"])));

it.each(MODULES)("has an example in the help of %s", async (name) => {
  let help = "";
  const program = new CliCommand("idps").configureOutput({
    writeOut: (text) => {
      help += text;
    },
  });
  const { register } = (await import(`../../cli/commands/${name}.ts`)) as { register(program: CliCommand): void };
  register(program);
  expect(program.commands).toHaveLength(1);
  for (const command of program.commands.flatMap((top) => [top, ...top.commands])) {
    help = "";
    command.outputHelp();
    expect(help).toMatch(new RegExp(`Examples?:\\n  idps (${name} )?${command.name()}`));
  }
});
