import type { LockHabits } from "../lock-habits.js";
import type { World } from "../world.js";

/** Often just one: a client that is cut off with a name's managers gets no further once it asks for another. */
export const ringNames = ({ random }: World): string[] =>
  ["ring/1", "ring/2", "ring/3"].slice(random.pick([0, 1, 2, 2]));

/** Most holds are short, for many grants. A few are long, so that most faults find a holder with waiters behind it. */
export function ringHabits({ random, config }: World, names: readonly string[]): LockHabits {
  const longShare = random.pick([0.005, 0.02, 0.05]);
  return {
    thinkMs: 10,
    errand: () => "hold",
    names: () => [...new Set(Array.from({ length: random.chance(0.15) ? 2 : 1 }, () => random.pick(names)))],
    holdMs: () => random.between(0, random.chance(longShare) ? 3 * config.leaseMs : 10),
  };
}
