import { expect, test } from "vitest";
import { runSeed } from "../../dist/sim/run.js";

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
