import { expect, it } from "vitest";
import { audit } from "../../cli/demo/traffic.js";

const balances = (amounts: Record<string, number>) => new Map(Object.entries(amounts));
const books = { balances: balances({ alice: 70, baker: 30 }), badCalls: [] };

it("passes balances that match what was acknowledged", () => {
  expect(audit(books, balances({ alice: 70, baker: 30 }))).toEqual([]);
});

it("names each balance that is off, even when the total is right", () => {
  expect(audit(books, balances({ alice: 71, baker: 29 }))).toEqual([
    "alice holds 71, but the acknowledged calls add up to 70.",
    "baker holds 29, but the acknowledged calls add up to 30.",
  ]);
});

it("does not pass a balance that could not be read", () => {
  expect(audit(books, balances({ alice: 70 }))).toEqual(["The balance of baker could not be read."]);
});

it("does not pass a failed call, even when the balances match", () => {
  const badCalls = ["A call on alice failed."];
  expect(audit({ ...books, badCalls }, books.balances)).toEqual(badCalls);
});
