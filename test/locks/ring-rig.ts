import { expect } from "vitest";
import { holderFor } from "../../dist/client/locks/acquire.js";
import { TIMINGS } from "../../dist/core/cluster.js";
import { Layout } from "../../dist/locks/ring/layout.js";
import { Ending, Space } from "../../dist/locks/table/model.js";
import { checkHoldings } from "../../dist/sim/checks/locks.js";
import { World } from "../../dist/sim/world/world.js";

export const LEASE_MS = 1200;

/** A cluster whose locks are all on the ring, and the hosts that manage the name "x". */
export function ringWorld({ config, ...options } = {}) {
  const locks = [{ match: "*", strategy: "ring", hosts: [] }];
  const timing = { ...TIMINGS.fast, awayMs: 100 };
  const world = new World({ seed: 1, voters: 4, ...options, config: { locks, timing, leaseMs: LEASE_MS, ...config } });
  const { scheduler } = world;
  const untilRingHas = (count) =>
    world.until(`a ring of ${count}`, () => {
      const { ring, presentBoots } = world.sequencer?.kernel.ledger ?? {};
      return ring && !ring.next && ring.settled.members.length === count && !ring.differsFrom(presentBoots);
    });
  world.startAll();
  untilRingHas(world.hosts.length);
  const layout = new Layout(world.hosts.map(({ self }) => self.id));
  const [owner, sub] = layout.managersOf("x").map((id) => world.hosts[id - 1]);
  const holdings = [];

  /** With `holdMs`, it releases the lock by itself. */
  function ask({ names = ["x"], holdMs, client = world.client() } = {}) {
    const askedMs = scheduler.nowMs;
    const mine = [];
    const letGo = () => {
      for (const holding of mine.splice(0)) holding.untilMs = scheduler.nowMs;
    };
    const lockOwner = holderFor(client.session, world.config, "ring", letGo);
    const request = {
      client,
      lockOwner,
      grant: undefined,
      isDead: false,
      release() {
        letGo();
        if (!request.isDead) lockOwner.end(Ending.commit);
      },
      kill() {
        request.isDead = true;
        letGo();
        client.vanish();
      },
    };
    lockOwner.acquire({ keys: names.map((name) => Space.lock + name), mayWait: true }, ({ value }) => {
      if (!value) return;
      const held = { mode: "exclusive", token: value.token, askedMs, fromMs: scheduler.nowMs, untilMs: Infinity };
      request.grant = { ...value, atMs: scheduler.nowMs };
      mine.push(...names.map((name) => ({ name, ...held })));
      holdings.push(...mine);
      if (holdMs !== undefined) scheduler.after(holdMs, request.release);
    });
    return request;
  }

  /** Runs until they are granted, and checks all grants so far. */
  function served(...requests) {
    world.until("a grant", () => requests.every(({ grant }) => grant), 6 * LEASE_MS);
    checkHoldings(holdings);
    return requests[0];
  }

  return { world, owner, sub, ask, served, untilRingHas };
}

/** Three clients ask at once, and `victim` is killed before the `step`th message to or from them. False if there is none. */
export function killAtStep(victim, step, isPowerLoss) {
  const { world, ask, served, ...managers } = ringWorld();
  const clients = [world.client(), world.client(), world.client()];
  served(...clients.map((client) => ask({ client, holdMs: 0 })));
  world.run(5);
  let steps = 0;
  const stepping = (target, method) => {
    const original = target[method].bind(target);
    target[method] = (...args) => {
      if (steps++ === step)
        world.scheduler.after(0, () =>
          victim === "holder" ? requests[0].kill() : managers[victim].crash(isPowerLoss),
        );
      original(...args);
    };
  };
  for (const { session } of clients) stepping(session.direct, "receive");
  for (const host of [managers.owner, managers.sub]) stepping(host.kernel.direct, "receive");
  const requests = clients.map((client) => ask({ client, holdMs: 1 }));
  const live = requests.slice(victim === "holder" ? 1 : 0);
  served(...live);
  world.run(5);
  const isReached = steps > step;
  served(ask({ client: clients[1] }));
  expect(live.map(({ lockOwner }) => lockOwner.lost)).toEqual(live.map(() => undefined));
  return isReached;
}

/** From the other hosts. Clients still reach them. */
export function cutOff(world, hosts) {
  for (const { self } of hosts) {
    for (const other of world.hosts.filter((host) => !hosts.includes(host))) {
      world.network.cutPair("all", self.id, other.self.id);
      world.network.cutPair("all", other.self.id, self.id);
    }
  }
}
