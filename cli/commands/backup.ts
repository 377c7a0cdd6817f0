// Writes a running cluster's state to a file.
import type { CliCommand } from "../common/command.js";
import { say } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("backup")
    .description("write a running cluster's code and objects to a file")
    .argument("<file>")
    .option("--force", "replace the file if it exists")
    .timeout("how long to wait for each step (default: 10 to connect, then 30)")
    .examples("idps backup monday.idps")
    .action(async (file: string, { force, timeout }: { force?: boolean; timeout?: number }, command: CliCommand) => {
      const { backup } = await import("../../client/admin/backup.js");
      const { position, bytes } = await backup(command.config(), file, { force, timeoutMs: timeout });
      say(`Wrote ${file}: ${bytes} bytes, the state at position ${position}.`);
    });
}
