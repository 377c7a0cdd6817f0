// Loads a backup into an empty cluster.
import type { CliCommand } from "../common/command.js";
import { say } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("restore")
    .description("load a backup into a running cluster that has nothing deployed")
    .argument("<file>", 'what "idps backup" wrote')
    .timeout("how long to wait for each step (default: 10)")
    .examples("idps restore monday.idps --config new/cluster.toml")
    .action(async (file: string, { timeout }: { timeout?: number }, command: CliCommand) => {
      const { restore } = await import("../../client/admin/backup.js");
      const { types, objects } = await restore(command.config(), file, timeout);
      say(`Restored ${file}. Types: ${types.join(", ") || "none"}. Objects: ${objects}.`);
    });
}
