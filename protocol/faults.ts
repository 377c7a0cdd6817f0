// The faults that can be injected into a kernel on purpose, and the words that the command and the console take for them.

import { LAN_NAMES } from "../core/cluster.js";
import { badInput } from "../core/errors.js";
import { quote } from "../core/text.js";

/** Ways to spoil one delivery on purpose. */
export const DELIVERY_FAULTS = ["corrupt-delivery", "drop-delivery", "repeat-delivery", "reorder-delivery"] as const;
export type DeliveryFault = (typeof DELIVERY_FAULTS)[number];

export type Fault =
  | { readonly kind: DeliveryFault; readonly position?: number | undefined }
  | { readonly kind: "wrong-result" | "heal" }
  | { readonly kind: "cut-lan"; readonly lan: number }
  | { readonly kind: "loss"; readonly lan: number; readonly rate: number };

export const FAULTS: Readonly<Record<Fault["kind"], { readonly takes: readonly string[]; readonly effect: string }>> = {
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
export const faultUsage = (kind: Fault["kind"]): string => [kind, ...FAULTS[kind].takes].join(" ");
export const FAULT_KINDS = Object.keys(FAULTS).filter(isKind);

export function parseFault([kind = "", ...rest]: readonly string[], lanCount: number): Fault {
  if (!isKind(kind))
    throw badInput(`there is no fault ${quote(kind)}. The faults are ${FAULT_KINDS.map(faultUsage).join(", ")}.`);
  if (rest.length !== FAULTS[kind].takes.length) throw badInput(`write it as: idps fault HOST ${faultUsage(kind)}`);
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
