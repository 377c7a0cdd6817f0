import { readFileSync } from "node:fs";
import { Command } from "commander";
import { expect, it } from "vitest";

const imports = readFileSync("cli/main.ts", "utf8").matchAll(/^import \* as \w+ from "\.\/commands\/([\w-]+)\.js";$/gm);
const MODULES = [...imports].map(([, name]) => name);

it("finds the commands", () => expect(MODULES).toEqual(expect.arrayContaining(["init", "doctor", "unit"])));

it.each(MODULES)("has an example in the help of %s", async (name) => {
  let help = "";
  const program = new Command("idps").configureOutput({
    writeOut: (text) => {
      help += text;
    },
  });
  const { register } = (await import(`../../cli/commands/${name}.ts`)) as { register(program: Command): void };
  register(program);
  expect(program.commands).toHaveLength(1);
  for (const command of program.commands.flatMap((top) => [top, ...top.commands])) {
    help = "";
    command.outputHelp();
    expect(help).toMatch(new RegExp(`Examples?:\\n  idps (${name} )?${command.name()}`));
  }
});
