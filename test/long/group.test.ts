import { expect, it } from "vitest";
import { churn, harmAtEveryStep, ROLES } from "../locks/group-rig.js";

const cases = Object.keys(ROLES).flatMap((role) => ["killed", "stalled"].map((fault) => [role, fault]));

it.each(cases)("keeps a group's promises with the %s %s at every step", (role, fault) => {
  expect(harmAtEveryStep(role, fault, 1)).toBeGreaterThan(20);
});

it.each(Object.keys(ROLES))("keeps them with the %s cut off from the others, but not from the cluster", (role) => {
  expect(harmAtEveryStep(role, "cut off", 5)).toBeGreaterThan(4);
});

it("keeps them when faults overlap", () => {
  let grants = 0;
  for (let seed = 100; seed < 500; seed++) {
    try {
      grants += churn(seed);
    } catch (cause) {
      throw new Error(`seed ${seed} failed`, { cause });
    }
  }
  expect(grants).toBeGreaterThan(1000);
});
