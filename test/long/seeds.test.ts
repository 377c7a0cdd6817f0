import { expect, test } from "vitest";
import { FAULTS, RING_FAULTS } from "../../dist/sim/faults/names.js";
import { runSeed } from "../../dist/sim/run.js";

test("the first seeds keep every promise, and between them make every fault", async () => {
  const seen = new Set();
  for (let seed = 1; seed <= 25; seed++) {
    const { counts, acknowledged } = await runSeed(seed);
    expect(acknowledged).toBeGreaterThan(0);
    for (const what of counts.keys()) seen.add(what);
  }
  expect([...FAULTS, "fail-stop", "outvoted", "host add", "host remove"].filter((what) => !seen.has(what))).toEqual([]);
});

test("ring seeds grant many locks across changes of view, and between them make every fault of the ring", async () => {
  const runs = [];
  for (const seed of [12, 28, 44, 60, 76, 92]) runs.push((await runSeed(seed)).counts);
  const mean = (what) => runs.reduce((sum, counts) => sum + (counts.get(what) ?? 0), 0) / runs.length;
  expect(mean("ring lock")).toBeGreaterThan(50);
  expect(mean("ring view")).toBeGreaterThan(3);
  expect([...RING_FAULTS, "lost lock", "abandoned lock"].filter((what) => mean(what) === 0)).toEqual([]);
});
