// The names of the faults, as `idps sim --faults` takes them.
import { IdpsError } from "../../core/errors.js";

export const FAULTS = [
  "loss",
  "duplication",
  "reordering",
  "corruption",
  "cut LAN",
  "cut host",
  "one-way cut",
  "partial cut",
  "partition",
  "blocked broadcast",
  "small frames",
  "pause",
  "crash",
  "power loss",
  "power loss in a write",
  "shutdown",
  "slow disk",
  "slow objects",
  "bit rot",
  "scattered rot",
  "zeroed log",
  "wipe",
  "forgotten vote",
  "clock jump",
  "clock drift",
  "one wrong clock",
  "all clocks wrong",
  "wrong replica",
  "wrong delivery",
  "membership",
  "ambush",
  "bad code",
  "redeploy",
  "client death",
  "client cut",
  "server death",
  "coterie",
] as const;
/** Only a ring seed has these. See RingNemesis. */
export const RING_FAULTS = ["manager crash", "manager pause", "manager cut", "manager hidden"] as const;
export type RingFault = (typeof RING_FAULTS)[number];
export type FaultName = (typeof FAULTS)[number] | RingFault;

export const isRingFault = (fault: FaultName): fault is RingFault => RING_FAULTS.some((known) => known === fault);

export function faultNamed(name: string): FaultName {
  const all = [...FAULTS, ...RING_FAULTS];
  const fault = all.find((known) => known === name);
  if (!fault) throw new IdpsError("BAD_INPUT", `There is no fault "${name}". The faults are: ${all.join(", ")}.`);
  return fault;
}

/** Undoes a fault. Undefined if the fault could not be made just now. */
export type Undo = (() => void) | undefined;

export function toggle(set: (on: boolean) => void): () => void {
  set(true);
  return () => set(false);
}
