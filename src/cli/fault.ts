import type { Command } from "commander";
import { LAN_NAMES } from "../core/cluster.js";
import { quote } from "../core/config/wording.js";
import { IdpsError } from "../core/errors.js";
import { printable } from "../core/text.js";
import type { Fault } from "../kernel/serve/admin-types.js";
import { configOf, examples } from "./common.js";
import { timeoutOption } from "./timeout.js";

const FAULTS: Readonly<Record<Fault["kind"], { readonly takes: readonly string[]; readonly effect: string }>> = {
  "corrupt-delivery": { takes: [], effect: "alters its next delivery, and so fail-stops" },
  "drop-delivery": { takes: [], effect: "skips its next delivery, and so fail-stops" },
  "repeat-delivery": { takes: [], effect: "makes its next delivery twice, and so fail-stops" },
  "reorder-delivery": { takes: [], effect: "swaps its next two deliveries, and so fail-stops" },
  "wrong-result": { takes: [], effect: "gives wrong results until healed" },
  "cut-lan": { takes: ["LAN"], effect: "sends and hears nothing on that LAN until healed" },
  loss: { takes: ["LAN", "RATE"], effect: "loses that share of what arrives on that LAN until healed" },
  heal: { takes: [], effect: "is rid of all injected faults" },
};

const isKind = (word: string): word is Fault["kind"] => Object.hasOwn(FAULTS, word);
const usage = (kind: Fault["kind"]): string => [kind, ...FAULTS[kind].takes].join(" ");
const KINDS = Object.keys(FAULTS).filter(isKind);
const badInput = (message: string) => new IdpsError("BAD_INPUT", message);

export function register(program: Command): void {
  const list = KINDS.map((kind) => `  ${usage(kind).padEnd(18)}the host ${FAULTS[kind].effect}`).join("\n");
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
      const { injectFault } = await import("../client/admin/fault.js");
      await injectFault(loaded, host, fault, timeout);
      process.stdout.write(`${printable(`${words.join(" ")}: ${host}`)} ${FAULTS[fault.kind].effect}.\n`);
    });
}

export function parseFault([kind = "", ...rest]: readonly string[], lanCount: number): Fault {
  if (!isKind(kind)) throw badInput(`there is no fault ${quote(kind)}. The faults are ${KINDS.map(usage).join(", ")}.`);
  if (rest.length !== FAULTS[kind].takes.length) throw badInput(`write it as: idps fault HOST ${usage(kind)}`);
  if (kind !== "cut-lan" && kind !== "loss") return { kind };
  const [lanName = "", rate = ""] = rest;
  const lans: readonly string[] = LAN_NAMES.slice(0, lanCount);
  const lan = lans.indexOf(lanName.toLowerCase());
  if (lan < 0) throw badInput(`this cluster has no LAN ${quote(lanName)}. Name ${lans.join(" or ")}.`);
  return kind === "loss" ? { kind, lan, rate: parseRate(rate) } : { kind, lan };
}

function parseRate(text: string): number {
  const [, digits, percent] = /^(\d+\.?\d*|\.\d+)(%?)$/.exec(text) ?? [];
  const rate = Number(digits) / (percent ? 100 : 1);
  if (rate <= 1) return rate;
  throw badInput(`${quote(text)} is not a loss rate. Give 0 to 1, or a percentage such as 20%.`);
}
