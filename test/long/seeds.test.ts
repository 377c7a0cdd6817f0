import { expect, test } from "vitest";
import { FAULTS } from "../../dist/sim/nemesis.js";
import { runSeed } from "../../dist/sim/run.js";

test("the first seeds keep every promise, and between them make every fault", () => {
  const seen = new Set();
  for (let seed = 1; seed <= 25; seed++) {
    const { counts, acknowledged } = runSeed(seed);
    expect(acknowledged).toBeGreaterThan(0);
    for (const what of counts.keys()) seen.add(what);
  }
  expect([...FAULTS, "fail-stop", "outvoted", "host add", "host remove"].filter((what) => !seen.has(what))).toEqual([]);
});
