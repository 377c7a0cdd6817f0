import type { LockRule } from "../../core/lock-rules.js";
import type { World } from "../world/world.js";
import { LOCK_NAMES } from "./bank.js";

/** Of a client's session, on which its ordered locks rest. */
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

/** What the clients of a LockWorkload do. Each method draws afresh. */
export interface LockHabits {
  readonly thinkMs: number;
  errand(): "transfer" | "hold" | "visit";
  /** All of one strategy. */
  names(): string[];
  holdMs(): number;
}

/** Transactions, calls, and locks of every strategy that the cluster has. */
export function mixedHabits({ random, config }: World, thinkMs: number): LockHabits {
  const hasRules = config.locks.length > 0;
  return {
    thinkMs,
    errand() {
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
