import { holderFor } from "../../dist/client/locks/acquire.js";
import { Ending, Space } from "../../dist/locks/table/model.js";
import { checkHoldings } from "../../dist/sim/checks/locks.js";
import { World } from "../../dist/sim/world/world.js";

export const LEASE_MS = 800;
export const rule = (match, hosts) => ({ match, strategy: "quorum", hosts });
export const THREE = [rule("*", [1, 2, 3])];
/** The resources of the paper's §3.2. */
export const PAPER = [rule("r1", [1, 2, 3, 4]), rule("r2", [3, 4, 5]), rule("r3", [5, 6])];

/** Hosts that share `locks`. Only those of `started` run, so there need be no sequencer. */
export function sharers(locks, { started, config, ...options } = {}) {
  const voters = Math.max(...locks.flatMap(({ hosts }) => hosts));
  const world = new World({ seed: 1, voters, config: { locks, leaseMs: LEASE_MS, ...config }, ...options });
  if (started) for (const id of started) world.hosts[id - 1].start();
  else world.startAll();
  const holdings = [];

  /** The result is filled in as things happen. With `holdMs` it releases the lock by itself, and then calls `onEnd`. */
  function ask(client, names, { mayWait = true, holdMs, onEnd } = {}) {
    const { scheduler } = world;
    const held = [];
    const letGo = () => {
      for (const holding of held.splice(0)) holding.untilMs = scheduler.nowMs;
    };
    const lockOwner = holderFor(client.session, world.config, "quorum", (error) => {
      request.lost = error;
      letGo();
    });
    const request = {
      askedMs: scheduler.nowMs,
      release() {
        letGo();
        lockOwner.end(request.grant ? Ending.commit : Ending.rollBack);
      },
    };
    const finish = () => {
      request.release();
      onEnd?.(request);
    };
    const lockAsk = { keys: names.map((name) => Space.lock + name), mode: "exclusive", type: 1, mayWait };
    lockOwner.acquire(lockAsk, ({ value, error }) => {
      Object.assign(request, { done: true, grant: value, error, endMs: scheduler.nowMs });
      const span = { mode: "exclusive", askedMs: request.askedMs, fromMs: scheduler.nowMs, untilMs: Infinity };
      if (value) held.push(...names.map((name) => ({ name, token: value.token, ...span })));
      holdings.push(...held);
      if (holdMs !== undefined) scheduler.after(value ? holdMs : 0, finish);
    });
    return request;
  }

  function answered(request, withinMs = 3 * LEASE_MS) {
    world.until("a request for a lock", () => request.done, withinMs);
    return request;
  }

  /** Messages so far, at the hosts that run now. */
  function counts() {
    const sums = {};
    for (const { kernel } of world.hosts)
      for (const [name, count] of Object.entries(kernel?.admin.report().counters ?? {}))
        if (name.startsWith("lock.")) sums[name.slice(5)] = (sums[name.slice(5)] ?? 0) + count;
    return sums;
  }

  /** The messages that `act` causes, by kind, but for those that only ask whether a host is there. */
  function counted(act) {
    const before = counts();
    act();
    world.run(5);
    const { hello, status, ...after } = counts();
    const added = Object.entries(after).map(([kind, count]) => [kind, count - (before[kind] ?? 0)]);
    return Object.fromEntries(added.filter(([, count]) => count > 0));
  }

  return { world, ask, answered, counted, check: () => checkHoldings(holdings) };
}

const LISTS = [["r1"], ["r1", "r2"], ["r2", "r1"], ["r2", "r3"], ["r3"], ["r3", "r1"]];
const STORM_MS = 2500;

/**
 * Six clients keep asking for overlapping lists, and never give up a wait, while hosts and clients fail. Throws
 * at two holders, a token that did not grow, or a waiter that is not served. Gives each client's number of grants.
 */
export function storm(seed) {
  const { world, ask, check } = sharers(PAPER, { seed });
  const { random, scheduler, network } = world;
  const clients = LISTS.map(() => world.client());
  const requests = LISTS.map(() => []);
  let isRunning = true;
  const drive = (index) => {
    if (!isRunning) return;
    const onEnd = () => drive(index);
    requests[index].push(ask(clients[index], LISTS[index], { holdMs: random.between(5, 50), onEnd }));
  };
  for (const index of LISTS.keys()) drive(index);

  const faults = {
    crash: (host, on) => (on ? host.crash(random.chance(0.5)) : host.start()),
    pause: (host, on) => (on ? host.freeze() : host.thaw()),
    "cut host": (host, on) => network.cutHost("all", host.self.id, on),
    "cut LAN": (host, on) => network.cutLan(host.self.id % 2, on),
    "cut client": (host, on) => Object.assign(clients[host.self.id - 1], { isCut: on }),
  };
  for (const fault of Object.values(faults)) {
    const [host, atMs] = [random.pick(world.hosts), random.between(0, STORM_MS - 1.25 * LEASE_MS)];
    scheduler.after(atMs, () => fault(host, true));
    scheduler.after(atMs + random.between(20, 1.25 * LEASE_MS), () => fault(host, false));
  }
  world.run(STORM_MS);

  // Nobody lets up until each has been served thrice more, so a waiter that others can pass for ever fails here.
  const grants = () => requests.map((made) => made.filter(({ grant }) => grant).length);
  const before = grants();
  world.until("serving every client", () => grants().every((count, index) => count >= before[index] + 3), 3 * LEASE_MS);
  isRunning = false;
  world.until("the last requests", () => requests.flat().every(({ done }) => done), LEASE_MS);
  check();
  return grants();
}
