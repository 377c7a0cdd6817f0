import { expect, it } from "vitest";
import { holderFor } from "../../dist/client/locks/acquire.js";
import { ClientSession } from "../../dist/client/session/client-session.js";
import { Space } from "../../dist/locks/table/model.js";
import { simDial } from "../../dist/sim/world/connections.js";
import { World } from "../../dist/sim/world/world.js";

const LEASE_MS = 1000;

/** Cuts off a holder whose clock runs at `rate`, and gives the time from its giving up to the next grant. */
function gapMs(strategy, rate) {
  const locks = [{ match: "*", strategy, hosts: strategy === "quorum" ? [1, 2, 3] : [] }];
  const world = new World({ seed: 1, voters: 3, config: { locks, leaseMs: LEASE_MS } });
  const { scheduler, config } = world;
  world.startAll();
  let isCut = false;
  const slow = new ClientSession({
    config,
    leaseMs: LEASE_MS,
    label: "slow",
    dial: simDial(world, world.hosts, () => isCut),
    nowMs: () => scheduler.nowMs * rate,
    token: () => world.random.u32(),
    wake() {},
  });
  const tick = () => {
    slow.tick();
    scheduler.after(5, tick);
  };
  tick();
  const ask = (session) => {
    const times = {};
    const holder = holderFor(session, config, strategy, () => Object.assign(times, { lostMs: scheduler.nowMs }));
    const lockAsk = { keys: [`${Space.lock}x`], mode: "exclusive", type: 1, mayWait: true };
    holder.acquire(lockAsk, ({ value }) => value && Object.assign(times, { grantedMs: scheduler.nowMs }));
    return times;
  };
  const first = ask(slow);
  world.until("the first grant", () => first.grantedMs, 10_000);
  const second = ask(world.client().session);
  world.run(LEASE_MS);
  expect([first.lostMs, second.grantedMs]).toEqual([undefined, undefined]);
  isCut = true;
  world.until("the lock to pass", () => first.lostMs && second.grantedMs, 10_000);
  return second.grantedMs - first.lostMs;
}

it.each(["ordered", "quorum", "ring"])(
  "%s: a holder whose clock is 14% slow gives up before the next grant",
  (strategy) => {
    expect(gapMs(strategy, 0.86)).toBeGreaterThan(0);
    // The margin is all that protects it, and this test can see that.
    expect(gapMs(strategy, 0.5)).toBeLessThan(0);
  },
);
