import { expect, it } from "vitest";
import { checkHoldings } from "../../dist/sim/checks/locks.js";
import { checkTransfers } from "../../dist/sim/checks/serializable.js";

const holding = (mode, token, fromMs, untilMs) => ({ name: "x", mode, token, askedMs: fromMs - 1, fromMs, untilMs });

it("passes shared holders together, and fails an overlap or a token that falls", () => {
  checkHoldings([holding("shared", 1n, 0, 9), holding("shared", 2n, 5, 9), holding("exclusive", 3n, 9, 10)]);
  expect(() => checkHoldings([holding("shared", 1n, 0, 9), holding("exclusive", 2n, 8, 10)])).toThrow("two holders");
  expect(() => checkHoldings([holding("exclusive", 2n, 0, 1), holding("exclusive", 2n, 8, 10)])).toThrow(
    "granted 2 after 2",
  );
});

const changes = [
  { account: "a", amount: -1 },
  { account: "b", amount: 1 },
];
const transfer = (id, more = {}) => ({ id, outcome: "committed", startMs: 0, endMs: 9, changes, saw: [], ...more });
const accounts = (a, b) =>
  new Map([
    ["a", a.map((id) => [id, -1])],
    ["b", b.map((id) => [id, 1])],
  ]);

it("passes a serial history", () => {
  const saw = [{ account: "b", count: 2, balance: 2 }];
  expect(() =>
    checkTransfers([transfer(1), transfer(2, { saw }), transfer(3, { outcome: "unknown" })], accounts([1, 2], [1, 2])),
  ).not.toThrow();
});

it.each([
  ["add up to", [transfer(1)], [1], []],
  ["is committed", [transfer(1)], [], []],
  ["is not-run", [transfer(1, { outcome: "not-run" })], [1], [1]],
  ["is committed", [transfer(1)], [1, 1], [1, 1]],
  ["nobody sent", [], [1], [1]],
  ["never committed", [transfer(1, { saw: [{ account: "a", count: 1, balance: -2 }] })], [1], [1]],
  ["no serial order", [transfer(1), transfer(2)], [1, 2], [2, 1]],
  ["began when it had ended", [transfer(1), transfer(2, { startMs: 10, endMs: 11 })], [2, 1], [2, 1]],
])("fails a history: %s", (complaint, transfers, a, b) => {
  expect(() => checkTransfers(transfers, accounts(a, b))).toThrow(complaint);
});
