// Injects a fault into one kernel.
import { FAULT_KINDS, FAULTS, faultUsage, parseFault } from "../../protocol/faults.js";
import type { CliCommand } from "../common/command.js";
import { say } from "../common/output.js";

export function register(program: CliCommand): void {
  const list = FAULT_KINDS.map((kind) => `  ${faultUsage(kind).padEnd(18)}the host ${FAULTS[kind].effect}`).join("\n");
  program
    .command("fault")
    .description("inject a fault into a kernel that was started with --allow-faults")
    .argument("<host>")
    .argument("<fault...>", "one of those below; LAN is a or b, RATE is 0 to 1 or a percentage")
    .timeout("how long the host has to answer (default: 5)")
    .addHelpText("after", `\nFaults:\n${list}`)
    .examples("idps fault h2 corrupt-delivery", "idps fault h1 loss a 20%", "idps fault h1 heal")
    .action(async (host: string, words: string[], { timeout }: { timeout?: number }, command: CliCommand) => {
      const loaded = command.config();
      const fault = parseFault(words, loaded.config.lans.length);
      const { injectFault } = await import("../../client/admin/hosts.js");
      await injectFault(loaded, host, fault, timeout);
      say(`${words.join(" ")}: ${host} ${FAULTS[fault.kind].effect}.`);
    });
}
