// Decides what the lock workload's clients do: which operations, on which names, and for how long.
import type { LockRule } from "../../core/lock-rules.js";
import type { World } from "../world/world.js";
import { LOCK_NAMES } from "./bank.js";

/** The lease of a client's session, and so of its ordered locks. */
export const LEASE_MS = 600;
export const DIRECT_LEASE_MS = 800;
export const LOCK_RULES: readonly LockRule[] = [
  { match: "quorum/a*", strategy: "quorum", hosts: [1, 2, 3] },
  { match: "quorum/*", strategy: "quorum", hosts: [2, 3] },
  { match: "ring/*", strategy: "ring", hosts: [] },
];
const DIRECT_NAMES = [
  ["quorum/a1", "quorum/a2", "quorum/b"],
  ["ring/1", "ring/2"],
];
export const SHORT_HOLD_MS = 10;
const RING_NAMES = ["ring/1", "ring/2", "ring/3"];

/** Each method draws afresh. */
export interface LockMix {
  readonly thinkMs: number;
  operation(): "transfer" | "hold" | "visit";
  /** All of one strategy. */
  names(): string[];
  holdMs(): number;
}

/** Transactions, calls, and locks of every strategy that the cluster has. */
export function generalMix({ random, config }: World, thinkMs: number): LockMix {
  const hasRules = config.locks.length > 0;
  return {
    thinkMs,
    operation() {
      if (random.chance(hasRules ? 0.1 : 0.6)) return "transfer";
      return hasRules || random.chance(0.5) ? "hold" : "visit";
    },
    names() {
      const pool = hasRules ? random.pick([LOCK_NAMES, ...DIRECT_NAMES, ...DIRECT_NAMES]) : LOCK_NAMES;
      return [...new Set([random.pick(pool), random.pick(pool)].slice(random.below(2)))];
    },
    holdMs: () => random.between(0, random.chance(0.1) ? 2 * LEASE_MS : thinkMs),
  };
}

export function drawNames({ random }: World): string[] {
  // Often just one: a client that is cut off with a name's managers gets no further once it asks for another.
  const ring = RING_NAMES.slice(0, random.pick([1, 1, 2, 3]));
  // The same faults suit a quorum lock.
  return random.chance(0.3) ? [...ring, "quorum/a1"] : ring;
}

/** Most holds are short, for many grants. A few are long, so that most faults find a holder with waiters behind it. */
export function ringMix({ random, config }: World, names: readonly string[]): LockMix {
  const longShare = random.pick([0.005, 0.02, 0.05]);
  return {
    thinkMs: 10,
    operation: () => "hold",
    names() {
      const two = [random.pick(names), random.pick(names)];
      const isList = random.chance(0.15) && two.every((name) => RING_NAMES.includes(name));
      return isList ? [...new Set(two)] : two.slice(1);
    },
    holdMs: () => random.between(0, random.chance(longShare) ? 3 * config.leaseMs : SHORT_HOLD_MS),
  };
}
