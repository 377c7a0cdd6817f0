import { expect, it } from "vitest";
import { mergeLocks, reportShares } from "../../locks/report.js";

const use = (client, token = 0) => ({ name: "x", client, request: 1, place: client, token });
const hostWith = (uses) => ({
  locks: [],
  count: 0,
  waits: [],
  quorum: reportShares("quorum", uses, (client) => `c${client}`),
  ring: { shares: [], count: 0 },
});
function merged(...hosts) {
  const { locks, count } = mergeLocks(hosts.map(hostWith));
  expect([locks.length, count]).toEqual([1, 1]);
  const [{ holders, waiters, waiterCount }] = locks;
  return { holders: holders.map(({ by }) => by), waiters: waiters.map(({ by }) => by), waiterCount };
}

it("lists each waiter once and in its turn, whichever quorum it asked", () => {
  expect(merged([use(1, 7), use(4), use(3)], [use(1, 7), use(2), use(4)], [use(3), use(2)])).toEqual({
    holders: ["c1"],
    waiters: ["c2", "c3", "c4"],
    waiterCount: 3,
  });
});

it("shows one holder while hosts differ on who that is", () => {
  const alone = { holders: ["c2"], waiters: [], waiterCount: 0 };
  expect(merged([use(2)], [use(2, 8)])).toEqual(alone);
  expect(merged([use(1, 7)], [use(2, 8)])).toEqual(alone);
});

it("shows the first of a long queue, and counts the rest", () => {
  const queue = Array.from({ length: 100 }, (_, index) => use(100 - index));
  const { waiters, waiterCount } = merged(queue, queue.slice(50));
  expect(waiters).toEqual(Array.from({ length: 20 }, (_, index) => `c${index + 1}`));
  expect(waiterCount).toBe(100);
});
