import type { Command } from "commander";
import { printable } from "../../core/text.js";
import { FAULT_KINDS, FAULTS, faultUsage, parseFault } from "../../protocol/faults.js";
import { configOf, examples, timeoutOption } from "../common/options.js";

export function register(program: Command): void {
  const list = FAULT_KINDS.map((kind) => `  ${faultUsage(kind).padEnd(18)}the host ${FAULTS[kind].effect}`).join("\n");
  program
    .command("fault")
    .description("inject a fault into a kernel that was started with --allow-faults")
    .argument("<host>")
    .argument("<fault...>", "one of those below; LAN is a or b, RATE is 0 to 1 or a percentage")
    .addOption(timeoutOption("how long the host has to answer (default: 5)"))
    .addHelpText("after", `\nFaults:\n${list}`)
    .addHelpText("after", examples("idps fault h2 corrupt-delivery", "idps fault h1 loss a 20%", "idps fault h1 heal"))
    .action(async (host: string, words: string[], { timeout }: { timeout?: number }, command: Command) => {
      const loaded = configOf(command);
      const fault = parseFault(words, loaded.config.lans.length);
      const { injectFault } = await import("../../client/admin/fault.js");
      await injectFault(loaded, host, fault, timeout);
      process.stdout.write(`${printable(`${words.join(" ")}: ${host}`)} ${FAULTS[fault.kind].effect}.\n`);
    });
}
