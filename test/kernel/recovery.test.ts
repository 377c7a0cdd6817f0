import { describe, expect, test } from "vitest";
import { Operator } from "../../dist/sim/world/operator.js";
import { World } from "../../dist/sim/world/world.js";
import { allUp, cluster, failure, load, objectOn, QUICK_PACE, settle } from "../support/world.js";

const NO_CHECKPOINTS = { roundMs: 1e9, quietMs: 1e9 };
const append = (call, id) => call("Journal", "j", "append", "", id);
const lastLog = (host) =>
  [...host.disk.read()]
    .filter(([name]) => name.startsWith("log-"))
    .sort()
    .at(-1);

function damage(host, place) {
  const [name, bytes] = lastLog(host);
  bytes[place(bytes)] ^= 0x10;
  host.disk.write(name, bytes);
}

/** A call that only the sequencer and `holder` have. Then those two go down, and `other` can be heard again. */
function callOnTwo(options) {
  const made = cluster({ pace: NO_CHECKPOINTS, ...options });
  const { world, call, followers } = made;
  const { sequencer } = world;
  const [holder, other] = followers();
  append(call, 2);
  world.network.cutHost("all", other.self.id);
  append(call, 4);
  sequencer.crash();
  holder.crash();
  world.network.heal();
  return { ...made, sequencer, holder, other };
}

function expectNoQuorumUntilItReturns({ world, client, call, sequencer, holder }) {
  holder.start();
  world.run(4000);
  expect(world.sequencer).toBeUndefined();
  client.timeoutMs = 500;
  expect(failure(world, client.call("Journal", "j", "list"))).toMatchObject({
    code: "UNAVAILABLE",
    outcome: "not-run",
  });
  client.timeoutMs = 10_000;
  sequencer.start();
  allUp(world);
  expect(call("Journal", "j", "list")).toEqual([2, 4]);
}

test("power loss on all hosts, 20 times over, tears writes and loses no acknowledged call", () => {
  const { world } = cluster({
    pace: QUICK_PACE,
    counts: [
      [1, 1],
      [1, 1],
    ],
  });
  const finish = load(world, [undefined, ...world.hosts], { thinkMs: 10 });
  let torn = 0;
  for (let round = 0; round < 20; round++) {
    for (const host of world.hosts) host.disk.latencyMs = 8;
    world.run(world.random.between(100, 200));
    for (const host of world.hosts) torn += host.crash(true);
    world.startAll();
  }
  expect(torn).toBeGreaterThan(5);
  expect(finish().filter(({ error }) => !error).length).toBeGreaterThan(200);
});

test("the wall clock jumping an hour either way ends no session and causes no election", () => {
  const source = "export class Clock extends ReplicatedObject { now() { return Date.now(); } }";
  const { world, call } = cluster({ source, config: { sessionMs: 2000 } });
  const times = [call("Clock", "c", "now")];
  for (const jumpMs of [3_600_000, -7_200_000]) {
    for (const host of world.hosts) host.wallOffsetMs += jumpMs;
    world.run(3000);
    times.push(call("Clock", "c", "now"));
  }
  expect(times[1] - times[0]).toBeGreaterThan(3_600_000);
  expect(times[2]).toBeGreaterThanOrEqual(times[1]);
  expect([world.order.terms, world.sequencer.kernel.ledger.sessionCount]).toEqual([1, 1]);
});

describe("a host with an empty disk", () => {
  test("has no vote while what it forgot could matter", () => {
    const setup = callOnTwo();
    setup.holder.disk.wipe();
    expectNoQuorumUntilItReturns(setup);
  });

  test("gets its vote back once it has caught up", () => {
    const { world, call, followers } = cluster({ pace: QUICK_PACE });
    append(call, 2);
    settle(world);
    const [wiped] = followers();
    wiped.crash();
    wiped.disk.wipe();
    wiped.start();
    allUp(world);
    world.sequencer.crash();
    expect(append(call, 4)).toBe(2);
  });

  test("founds a cluster with a quorum of other empty hosts, and the last one joins later", () => {
    const world = new World({ seed: 1, voters: 3 });
    for (const host of world.hosts.slice(0, 2)) host.start();
    world.until("founding", () => world.isUp(world.hosts[0]) && world.isUp(world.hosts[1]));
    world.startAll();
    expect(world.hosts[2].kernel.order.state.hardState.mayHaveForgotten).toBe(false);
  });

  test("is not trusted for having voted when the cluster was founded", () => {
    const { world, client, followers } = cluster({ pace: NO_CHECKPOINTS });
    const [wiped, absent] = followers();
    absent.crash();
    for (const id of [2, 4, 6]) world.result(client.call("Journal", "j", "append", "x".repeat(300_000), id));
    wiped.crash();
    wiped.disk.wipe();
    wiped.start();
    world.run(2000);
    expect(wiped.kernel.order.state.hardState.mayHaveForgotten).toBe(true);
    world.startAll();
  });

  test("does not lead under a membership from the early part of the log", () => {
    const { world, call } = cluster({ voters: 1, pace: NO_CHECKPOINTS });
    call("Journal", "j", "append", "x".repeat(400_000), 2);
    const operator = new Operator(world);
    for (const count of [2, 3]) {
      operator.add("voter");
      world.until("a new voter", () => world.sequencer?.kernel.ledger.membership.voters.length === count);
    }
    world.run(100);
    const [first] = world.hosts;
    first.crash();
    first.disk.wipe();
    first.start();
    world.beforeTurn = (host, kernel) =>
      host === first && kernel.order.state.log.last > 0 && world.network.cutHost("all", 1);
    world.run(3000);
    expect(first.kernel.order.state.log.membership.voters).toEqual([1]);
    expect(first.kernel.order.leading).toBeUndefined();
  });

  test("founds nothing with a host that has never run", () => {
    const world = new World({ seed: 1, voters: 3 });
    const [keeper, wiped, unused] = world.hosts;
    for (const host of [keeper, wiped]) host.start();
    world.until("founding", () => world.isUp(keeper) && world.isUp(wiped));
    for (const host of [keeper, wiped]) host.crash();
    wiped.disk.wipe();
    for (const host of [wiped, unused]) host.start();
    world.run(5000);
    expect(world.sequencer).toBeUndefined();
  });

  test("never overwrites the history of a host that was away while the others were told to found anew", () => {
    const { world, call } = cluster();
    append(call, 2);
    world.order.check = () => {};
    const [keeper, ...others] = world.hosts;
    for (const host of world.hosts) host.crash();
    const before = lastLog(keeper);
    for (const host of others) Object.assign(host, { isNew: true }).disk.wipe();
    for (const host of others) host.start();
    world.until("founding", () => world.isUp(others[0]));
    keeper.start();
    expect(() => world.run(2000)).toThrow(/founded anew/);
    expect(lastLog(keeper)).toEqual(before);
  });
});

describe("a damaged log", () => {
  test("a torn tail is dropped, and costs the host no vote", () => {
    const { world, call, holder } = callOnTwo();
    const [name, bytes] = lastLog(holder);
    holder.disk.write(name, Buffer.concat([bytes, bytes.subarray(0, 50)]));
    holder.start();
    world.until("a sequencer", () => world.sequencer !== undefined);
    expect(call("Journal", "j", "list")).toEqual([2, 4]);
  });

  test.each([
    ["the middle of what it alone has", (_, other) => lastLog(other)[1].length + 45],
    ["the last message", (bytes) => bytes.length - 1],
    ["the last header", (bytes) => bytes.lastIndexOf("IDPL") + 20],
  ])("damage to %s is not taken for absence, and is repaired from peers", (_, place) => {
    const setup = callOnTwo();
    damage(setup.holder, (bytes) => place(bytes, setup.other));
    expectNoQuorumUntilItReturns(setup);
    expect(setup.logged(/log is (damaged|unreadable)/)).toHaveLength(1);
  });

  test.each([undefined, Buffer.alloc(0)])("a segment that is gone or empty is not taken for absence (%#)", (bytes) => {
    const setup = callOnTwo();
    setup.holder.disk.write(lastLog(setup.holder)[0], bytes);
    expectNoQuorumUntilItReturns(setup);
  });

  test("a write that power loss left unreadable on every host keeps none from starting", () => {
    const { world, call } = cluster({ pace: NO_CHECKPOINTS });
    append(call, 2);
    world.run(200);
    for (const host of world.hosts) host.crash(true);
    for (const host of world.hosts) {
      const [name, bytes] = lastLog(host);
      const torn = Buffer.from(bytes.subarray(bytes.lastIndexOf("IDPL"))).fill(0, 44);
      host.disk.write(name, Buffer.concat([bytes, torn]));
    }
    world.startAll();
    expect(call("Journal", "j", "list")).toEqual([2]);
  });

  test("entries that are damaged on every host are given up only on the operator's word", () => {
    const { world, call, logged } = cluster({ pace: NO_CHECKPOINTS });
    for (const padding of ["", "spoil this", ""]) call("Journal", "j", "append", padding, 2);
    world.run(200);
    for (const host of world.hosts) host.crash();
    for (const host of world.hosts) damage(host, (bytes) => bytes.indexOf("spoil this"));
    for (const host of world.hosts) host.start();
    world.run(5000);
    expect(world.sequencer).toBeUndefined();
    expect(logged(/--accept-loss/)).not.toEqual([]);
    world.order.check = () => {};
    for (const host of world.hosts) Object.assign(host, { acceptsLoss: true }).crash();
    world.startAll();
    expect(world.result(world.client().call("Journal", "j", "list"))).toEqual([2]);
  });

  test.each(["vows-a", "vows-b"])("with %s rotten, crashes while starting never tear the other copy", (name) => {
    const { world, followers } = cluster();
    const [host] = followers();
    for (let round = 0; round < 30; round++) {
      host.crash();
      host.disk.write(name, Buffer.from("rubbish"));
      host.start();
      world.run(0.01);
      host.crash(true);
      host.start();
      world.run(10);
    }
    allUp(world);
    expect(host.kernel.order.state.hardState.mayHaveForgotten).toBe(false);
  });

  test("one copy of the hard state is enough, and with none the host says what to do", () => {
    const { world, followers } = cluster();
    const [host] = followers();
    const { term } = host.kernel.order;
    host.crash();
    host.disk.write("vows-a", Buffer.from("rubbish in place of the vows"));
    host.start();
    expect(host.kernel.order.state.hardState).toMatchObject({ term, mayHaveForgotten: false });
    allUp(world);
    host.crash();
    for (const name of ["vows-a", "vows-b"]) host.disk.write(name, undefined);
    expect(() => host.start()).toThrow(/move the folder away/);
  });
});

test("a sequencer is elected though every write takes longer than the election time-out", () => {
  const { world } = cluster();
  for (const host of world.hosts) host.disk.latencyMs = 200;
  world.sequencer.crash();
  world.until("an election", () => world.sequencer !== undefined, 3000);
  expect(world.sequencer.kernel.order.term).toBeLessThan(6);
});

test("records larger than a message are copied to a host that needs them", () => {
  const source = 'export class Large extends ReplicatedObject { get() { return "x".repeat(3_400_000); } }';
  const { world, client, followers } = cluster({ source, pace: QUICK_PACE, config: { mtu: 65_535 } });
  const [newcomer] = followers();
  newcomer.crash();
  newcomer.disk.wipe();
  for (const key of ["a", "b"]) client.call("Large", key, "get");
  world.run(0.2);
  client.vanish();
  settle(world);
  world.client().call("Large", "a", "missing");
  world.run(500);
  newcomer.start();
  allUp(world);
  expect(
    [...newcomer.kernel.checkpoints.store.certified.records.keys()].filter((key) => /^session.*\+/.test(key)),
  ).toHaveLength(6);
  expect([...newcomer.kernel.ledger.sessions.all.values()][0].resultBytes).toBeGreaterThan(6_800_000);
});

function withLargeState() {
  const made = cluster({ pace: { ...QUICK_PACE, quietMs: 200 }, config: { mtu: 9000 } });
  for (let key = 0; key < 12; key++) made.call("Journal", `large${key}`, "append", "x".repeat(200_000), 2);
  settle(made.world);
  const [newcomer, source] = made.followers();
  newcomer.crash();
  newcomer.disk.wipe();
  return { ...made, newcomer, source };
}

test("a newcomer finishes copying though the log is trimmed again and again meanwhile", () => {
  const { world, newcomer, source, logged } = withLargeState();
  const finish = load(world, [undefined], { largestPadding: 100 });
  const ballast = world.client();
  const bases = new Set();
  newcomer.start();
  world.until("the first page", () => newcomer.kernel.fetcher.attempt?.assembly.next > 0);
  for (let round = 0; round < 4; round++) {
    newcomer.freeze();
    // More than the log that is kept for a host which is behind.
    world.result(ballast.call("Register", "ballast", "read", "x".repeat(1_500_000)));
    world.run(250);
    newcomer.thaw();
    world.run(0.1);
    bases.add(source.kernel.order.state.log.base.position);
  }
  expect(logged(/copied the cluster's state/)).toEqual([]);
  expect(bases.size).toBeGreaterThan(2);
  allUp(world);
  expect(logged(/copied the cluster's state/)).toHaveLength(1);
  expect(finish().filter(({ error }) => error)).toEqual([]);
});

test("state is refused unless it has the digest that a quorum vouched for", () => {
  const { world, newcomer, source, logged } = withLargeState();
  const key = `state/${objectOn(source, "Journal/large3").id}/0`;
  const { records } = source.kernel.checkpoints.store.certified;
  records.set(key, Buffer.from(records.get(key)).fill(0x79, 1000, 1001));
  newcomer.start();
  allUp(world);
  expect(logged(new RegExp(`the state from ${source.name} is not what a quorum vouched for`))).toHaveLength(1);
  expect(objectOn(newcomer, "Journal/large3").base).toEqual(objectOn(world.sequencer, "Journal/large3").base);
});

test("a checkpoint costs what changed", () => {
  const { world, call, source } = withLargeState();
  const size = () => [...source.disk.read()].find(([name]) => name.startsWith("checkpoint"));
  const [name, before] = size();
  append(call, 2);
  settle(world);
  expect(size()[0]).toBe(name);
  expect(size()[1].length - before.length).toBeLessThan(before.length / 50);
});

test("disk and log follow the size of the state, not the number of calls", () => {
  const { world, client } = cluster({ pace: QUICK_PACE });
  const run = (rounds) => {
    for (let round = 0; round < rounds; round++) {
      const calls = Array.from({ length: 200 }, (_, key) => client.call("Register", `r${key}`, "write", 1));
      world.until("calls", () => calls.every(({ done }) => done));
    }
    settle(world);
    return Math.max(...world.hosts.map(({ disk }) => disk.bytes));
  };
  const first = run(2);
  expect(run(18)).toBeLessThan(1.5 * first);
  for (const { kernel } of world.hosts) expect(kernel.order.state.log.bytes).toBeLessThan(1000);
});

test("a checkpoint made while one object waits for another restarts both where they were", () => {
  const { world, client, call } = cluster({
    voters: 5,
    pace: QUICK_PACE,
    counts: [
      [0, 0],
      [1, 1],
    ],
  });
  append(call, 2);
  const [owner] = world.sequencer.kernel.ledger.directory.placementOf(objectOn(world.sequencer, "Journal/j")).hosts;
  world.hosts[owner - 1].runnerMs = 5000;
  const pending = client.call("Front", "f", "pass", "j", 4);
  const isStored = () => objectOn(world.sequencer, "Journal/j").callAt(2)?.stored === "yes";
  world.until(
    "a checkpoint",
    () =>
      isStored() &&
      world.sequencer.kernel.order.state.log.base.position >= world.sequencer.kernel.ledger.checkpoint.position,
  );
  expect(pending.done).toBe(false);
  for (const host of world.hosts) Object.assign(host, { runnerMs: 0.05 }).crash(true);
  world.startAll();
  expect(world.result(pending)).toBe(2);
  expect(call("Journal", "j", "list")).toEqual([2, 4]);
});

test("with durability memory, hosts restart one at a time with nothing lost and nothing written", () => {
  const { world } = cluster({ pace: QUICK_PACE, config: { durability: "memory" } });
  const finish = load(world);
  for (const host of world.hosts) {
    world.run(300);
    host.crash();
    world.startAll();
  }
  expect(finish().filter(({ error }) => error)).toEqual([]);
  expect(world.hosts.map(({ disk }) => disk.bytes)).toEqual([0, 0, 0]);
});
