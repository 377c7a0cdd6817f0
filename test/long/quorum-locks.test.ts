import { expect, it } from "vitest";
import { storm } from "../locks/quorum-rig.js";

it.each([2, 3, 4, 5, 6, 7, 8, 9, 10, 11])("keeps quorum locks exclusive and fair under faults (seed %i)", (seed) => {
  expect(Math.min(...storm(seed))).toBeGreaterThanOrEqual(3);
});
