import { expect, it } from "vitest";
import { cutOff, killAtStep, LEASE_MS, ringWorld } from "./ring-rig.js";

// test/long/ring-faults.test.ts takes every step.
it.each(["owner", "sub", "holder"])("has one holder and serves all live waiters if the %s dies midway", (victim) => {
  expect(killAtStep(victim, 20, false)).toBe(true);
});

it("keeps a holder and the order of waiters through the owner's death and return, and then the sub's", () => {
  const { world, owner, sub, ask, served, untilRingHas } = ringWorld();
  const holder = served(ask({ names: ["x", "y", "z"] }));
  const waiters = [0, 1, 2].map(() => {
    const waiter = ask({ holdMs: 1 });
    world.run(20);
    return waiter;
  });
  for (const host of [owner, sub]) {
    host.crash(true);
    untilRingHas(3);
    host.start();
    untilRingHas(4);
    world.run(LEASE_MS / 2);
  }
  expect(owner.kernel.direct.manager.uses.filter(({ name }) => name === "x")).toHaveLength(4);
  expect([holder.lockOwner.lost, waiters.some(({ grant }) => grant)]).toEqual([undefined, false]);
  holder.release();
  served(...waiters);
  expect(waiters.toSorted((a, b) => a.grant.atMs - b.grant.atMs).map((one) => waiters.indexOf(one))).toEqual([0, 1, 2]);
});

it("waits out the leases when owner and sub are lost together, through a further change of view", () => {
  const { world, owner, sub, ask, served, untilRingHas } = ringWorld({ voters: 5 });
  const holder = served(ask());
  const lostMs = world.scheduler.nowMs;
  for (const host of [owner, sub]) host.crash();
  untilRingHas(3);
  for (const host of [owner, sub]) host.start();
  const next = served(ask());
  expect(holder.lockOwner.lost).toMatchObject({ code: "LOCK_LOST" });
  expect(next.grant.atMs - lostMs).toBeGreaterThan(1.4 * LEASE_MS);
});

it("stops an owner and a sub that are only cut off, before their names are granted elsewhere", () => {
  const { world, owner, sub, ask, served, untilRingHas } = ringWorld({ voters: 5 });
  const holder = served(ask());
  // It is on their side of the cut, and hears of no other view.
  holder.client.session.direct.onStatus = () => {};
  cutOff(world, [owner, sub]);
  untilRingHas(3);
  expect(holder.lockOwner.lost).toBeUndefined();
  served(ask());
  expect(holder.lockOwner.lost).toMatchObject({ code: "LOCK_LOST" });
});
