import { expect, test } from "vitest";
import { faultNamed } from "../../dist/sim/faults/names.js";
import { runSeed } from "../../dist/sim/run.js";
import { planSeed } from "../../dist/sim/seeds/plan.js";

test("one seed fixes a whole run", async () => {
  const trace = async (seed) => {
    const lines = [];
    return { ...(await runSeed(seed, (line) => lines.push(line))), lines };
  };
  const first = await trace(7);
  expect(await trace(7)).toEqual(first);
  expect((await runSeed(7)).checksum).toBe(first.checksum);
  expect((await trace(8)).lines).not.toEqual(first.lines);
});

test("naming a fault of the ring makes a ring seed of any, and no other fault does", () => {
  expect(planSeed(12, undefined).isRing).toBe(true);
  expect(planSeed(12, ["crash"]).isRing).toBe(false);
  expect(planSeed(1, [faultNamed("manager cut")])).toMatchObject({ isRing: true, faults: ["manager cut"] });
});
