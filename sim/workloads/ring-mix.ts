import type { World } from "../world/world.js";
import type { LockHabits } from "./lock-mix.js";

export const SHORT_HOLD_MS = 10;
const RING_NAMES = ["ring/1", "ring/2", "ring/3"];

export function drawNames({ random }: World): string[] {
  // Often just one: a client that is cut off with a name's managers gets no further once it asks for another.
  const ring = RING_NAMES.slice(0, random.pick([1, 1, 2, 3]));
  // The same faults suit a quorum lock.
  return random.chance(0.3) ? [...ring, "quorum/a1"] : ring;
}

/** Most holds are short, for many grants. A few are long, so that most faults find a holder with waiters behind it. */
export function ringHabits({ random, config }: World, names: readonly string[]): LockHabits {
  const longShare = random.pick([0.005, 0.02, 0.05]);
  return {
    thinkMs: 10,
    errand: () => "hold",
    names() {
      const two = [random.pick(names), random.pick(names)];
      const isList = random.chance(0.15) && two.every((name) => RING_NAMES.includes(name));
      return isList ? [...new Set(two)] : two.slice(1);
    },
    holdMs: () => random.between(0, random.chance(longShare) ? 3 * config.leaseMs : SHORT_HOLD_MS),
  };
}
