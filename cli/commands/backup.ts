import type { Command } from "commander";
import { printable } from "../../core/text.js";
import { configOf, examples, timeoutOption } from "../common/options.js";

export function register(program: Command): void {
  program
    .command("backup")
    .description("write a running cluster's code and objects to a file")
    .argument("<file>")
    .option("--force", "replace the file if it exists")
    .addOption(timeoutOption("how long to wait for each step (default: 10 to connect, then 30)"))
    .addHelpText("after", examples("idps backup monday.idps"))
    .action(async (file: string, { force, timeout }: { force?: boolean; timeout?: number }, command: Command) => {
      const loaded = configOf(command);
      const { backup } = await import("../../client/admin/backup.js");
      const { position, bytes } = await backup(loaded, file, { force, timeoutMs: timeout });
      process.stdout.write(`Wrote ${printable(file)}: ${bytes} bytes, the state at position ${position}.\n`);
    });
}
