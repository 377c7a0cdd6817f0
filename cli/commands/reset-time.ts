import type { Command } from "commander";
import { configOf, examples, timeoutOption } from "../common/options.js";

export function register(program: Command): void {
  program
    .command("reset-time")
    .description("take the objects' time back to the hosts' clocks, after those were all ahead")
    .addOption(timeoutOption("how long to wait for the change (default: 30)"))
    .addHelpText("after", examples("idps reset-time"))
    .action(async ({ timeout }: { timeout?: number }, command: Command) => {
      const loaded = configOf(command);
      const { resetTime } = await import("../../client/admin/hosts.js");
      const said = (await resetTime(loaded, { timeoutMs: timeout }))
        ? "The objects' time now follows the hosts' clocks. Take a new backup: an older one would restore smaller tokens."
        : "Nothing was changed: the objects' time is not ahead of the hosts' clocks. If those are wrong, set them first.";
      process.stdout.write(`${said}\n`);
    });
}
