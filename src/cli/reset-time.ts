import type { Command } from "commander";
import { configOf, examples } from "./common.js";
import { timeoutOption } from "./timeout.js";

export function register(program: Command): void {
  program
    .command("reset-time")
    .description("take the objects' time back to the hosts' clocks, after those were all ahead")
    .addOption(timeoutOption("how long to wait for the change (default: 30)"))
    .addHelpText("after", examples("idps reset-time"))
    .action(async ({ timeout }: { timeout?: number }, command: Command) => {
      const loaded = configOf(command);
      const { clusterStatus } = await import("../client/admin/status.js");
      const { resetTime } = await import("../client/admin/hosts.js");
      const { hosts, sequencer } = await clusterStatus(loaded);
      const own = hosts.find(({ name, error }) => name === sequencer && !error)?.warnings;
      if (own && !own.some(({ level, check }) => level === "fault" && check === "clock")) {
        process.stdout.write(
          "Nothing was changed: the objects' time is not ahead of the hosts' clocks. If those are wrong, set them first.\n",
        );
        return;
      }
      await resetTime(loaded, { timeoutMs: timeout });
      process.stdout.write(
        "The objects' time now follows the hosts' clocks. Take a new backup: an older one would restore smaller tokens.\n",
      );
    });
}
