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

test("one seed fixes a whole run", () => {
  const trace = (seed) => {
    const lines = [];
    return { ...runSeed(seed, (line) => lines.push(line)), lines };
  };
  const first = trace(7);
  expect(trace(7)).toEqual(first);
  expect(runSeed(7).checksum).toBe(first.checksum);
  expect(trace(8).lines).not.toEqual(first.lines);
});
