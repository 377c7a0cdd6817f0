import type { Command } from "commander";
import { configOf, examples } from "../common.js";
import { statusText } from "../status-table.js";
import { timeoutOption } from "../timeout.js";

export function register(program: Command): void {
  program
    .command("status")
    .description("show every host and LAN; needs no quorum")
    .option("--json", "print all that the hosts report, as JSON")
    .addOption(timeoutOption("how long each host has to answer (default: 1)"))
    .addHelpText("after", examples("idps status", "idps status --json | jq -r .sequencer"))
    .action(async ({ json, timeout }: { json?: boolean; timeout?: number }, command: Command) => {
      const loaded = configOf(command);
      const { clusterStatus } = await import("../../client/admin/status.js");
      const status = await clusterStatus(loaded, { timeoutMs: timeout });
      process.stdout.write(json ? `${JSON.stringify(status)}\n` : statusText(status));
    });
}
