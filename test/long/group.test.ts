import { expect, it } from "vitest";
import { churn, FAULTS, harmAtEveryStep, ROLES } from "../sim/group-rig.js";

const cases = Object.keys(ROLES).flatMap((role) => Object.keys(FAULTS).map((fault) => [role, fault]));

it.each(cases)("keeps a group's promises with the %s %s at every step", (role, fault) => {
  expect(harmAtEveryStep(role, fault, 1)).toBeGreaterThan(20);
});

it("keeps them when faults overlap", () => {
  let grants = 0;
  for (let seed = 100; seed < 400; seed++) {
    try {
      grants += churn(seed);
    } catch (cause) {
      throw new Error(`seed ${seed} failed`, { cause });
    }
  }
  expect(grants).toBeGreaterThan(1000);
});
