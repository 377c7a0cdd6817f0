// Sets the log's time back to the hosts' clocks.
import type { CliCommand } from "../common/command.js";
import { say } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("reset-time")
    .description("take the objects' time back to the hosts' clocks, after those were all ahead")
    .timeout("how long to wait for the change (default: 30)")
    .examples("idps reset-time")
    .action(async ({ timeout }: { timeout?: number }, command: CliCommand) => {
      const { resetTime } = await import("../../client/admin/hosts.js");
      const said = (await resetTime(command.config(), { timeoutMs: timeout }))
        ? "The objects' time now follows the hosts' clocks. Take a new backup: an older one would restore smaller tokens."
        : "Nothing was changed: the objects' time is not ahead of the hosts' clocks. If those are wrong, set them first.";
      say(said);
    });
}
