import { Command } from "commander";
import { expect, it } from "vitest";

const MODULES = [
  "deploy",
  "dev",
  "call",
  "objects",
  "lock",
  "locks",
  "status",
  "console",
  "token",
  "fault",
  "host",
  "backup",
  "restore",
  "coterie",
  "reliability",
];

it.each(MODULES)("has an example in the help of %s", async (name) => {
  let help = "";
  const program = new Command("idps").configureOutput({
    writeOut: (text) => {
      help += text;
    },
  });
  const { register } = (await import(`../../src/cli/${name}.ts`)) as { register(program: Command): void };
  register(program);
  expect(program.commands).toHaveLength(1);
  for (const command of program.commands.flatMap((top) => [top, ...top.commands])) {
    help = "";
    command.outputHelp();
    expect(help).toMatch(new RegExp(`Examples?:\\n  idps (${name} )?${command.name()}`));
  }
});
