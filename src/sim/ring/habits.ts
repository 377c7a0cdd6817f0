import type { LockHabits } from "../lock-habits.js";
import type { World } from "../world.js";

export const RING_NAMES = ["ring/1", "ring/2", "ring/3"];

/** Most holds are short, for many grants. A few are long, so that most faults find a holder with waiters behind it. */
export function ringHabits({ random, config }: World): LockHabits {
  const longShare = random.pick([0.005, 0.02, 0.05]);
  return {
    thinkMs: 10,
    errand: () => "hold",
    names: () => [...new Set(Array.from({ length: random.chance(0.15) ? 2 : 1 }, () => random.pick(RING_NAMES)))],
    holdMs: () => random.between(0, random.chance(longShare) ? 3 * config.leaseMs : 10),
  };
}
