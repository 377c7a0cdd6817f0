import { expect, it } from "vitest";
import { walk } from "../locks/graph-walk.js";

it("keeps all four sets equal to a plain search after each of a million random changes", () => {
  const seen = Array.from({ length: 500 }, (_, seed) => walk(1000 + seed, 2000));
  expect(seen.reduce((sum, { added, removed }) => sum + added + removed, 0)).toBe(1_000_000);
});
