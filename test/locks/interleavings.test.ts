import { expect, it } from "vitest";
import { explore } from "./interleavings.js";

it("has no stuck state and no wrong abort in any interleaving of exclusive locks", () => {
  expect(Math.min(...Object.values(explore({ modes: [2], most: 3 })))).toBeGreaterThan(300);
});

it("has none among upgrades on one resource each", () => {
  expect(Math.min(...Object.values(explore({ modes: [1, 2], most: 1 })))).toBeGreaterThan(20);
});

it.each([
  [
    "no prevention",
    (table) => Object.assign(table.claims, { delayers: () => [], update() {} }),
    /in spite of a (prevention|senior)/,
  ],
  ["no detection", (table) => Object.assign(table.waits, { install() {} }), /stuck|not broken|another graph/],
])("catches a table with %s", (_, tamper, complaint) => {
  expect(() => explore({ modes: [2], most: 3, tamper })).toThrow(complaint);
});
