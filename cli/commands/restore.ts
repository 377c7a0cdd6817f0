import type { Command } from "commander";
import { printable } from "../../core/text.js";
import { configOf, examples, timeoutOption } from "../common/options.js";

export function register(program: Command): void {
  program
    .command("restore")
    .description("load a backup into a running cluster that has nothing deployed")
    .argument("<file>", 'what "idps backup" wrote')
    .addOption(timeoutOption("how long to wait for each step (default: 10)"))
    .addHelpText("after", examples("idps restore monday.idps --config new/cluster.toml"))
    .action(async (file: string, { timeout }: { timeout?: number }, command: Command) => {
      const loaded = configOf(command);
      const { restore } = await import("../../client/admin/restore.js");
      const { types, objects } = await restore(loaded, file, timeout);
      const summary = `Restored ${file}. Types: ${types.join(", ") || "none"}. Objects: ${objects}.`;
      process.stdout.write(`${printable(summary)}\n`);
    });
}
