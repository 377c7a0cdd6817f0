import { expect, test } from "vitest";
import { NumberedQueue } from "../../dist/core/numbered-queue.js";
import { Random } from "../../dist/core/random.js";

test("a numbered queue behaves as a Map does", () => {
  const [random, queue, twin] = [new Random(1), new NumberedQueue(), new Map()];
  for (let step = 0, last = 0; step < 30_000; step++) {
    const near = random.chance(0.7) ? queue.first : queue.first + random.below(50);
    if (random.chance(step % 10_000 < 3000 ? 0.7 : 0.3)) {
      last += 1 + random.below(2);
      for (const each of [queue, twin]) each.set(last, step);
    } else if (queue.delete(near) !== twin.delete(near)) expect.fail(`delete differs at step ${step}`);
    if (step % 500 === 0) expect([queue.size, queue.entries()]).toEqual([twin.size, [...twin]]);
    if (twin.size > 0 && queue.first !== twin.keys().next().value) expect.fail(`first differs at step ${step}`);
  }
});
