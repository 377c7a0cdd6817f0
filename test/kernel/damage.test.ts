import { describe, expect, test } from "vitest";
import { Reader } from "../../dist/core/bytes.js";
import { startMessage, ToPeer } from "../../dist/kernel/peers/messages.js";
import { idsOf } from "../../dist/sim/faults/disk-faults.js";
import { Operator } from "../../dist/sim/world/operator.js";
import { allUp, cluster } from "../support/world.js";

const NO_CHECKPOINTS = { roundMs: 1e9, quietMs: 1e9 };
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const list = (world) => world.result(world.client().call("Journal", "j", "list"));

function edit(host, change) {
  const [name, bytes] = [...host.disk.read()].findLast(([file]) => file.startsWith("log-"));
  host.disk.write(name, change(bytes) ?? bytes);
}

const spoil = (host, id) => edit(host, (bytes) => bytes.fill(0, bytes.indexOf(`call ${id};`)));
const flip = (host, id) =>
  edit(host, (bytes) => {
    bytes[bytes.indexOf(`call ${id};`)] ^= 1;
  });
const addZeros = (host) => edit(host, (bytes) => Buffer.concat([bytes, Buffer.alloc(300)]));

function withCalls(count, options) {
  const made = cluster({ pace: NO_CHECKPOINTS, ...options });
  for (const id of upTo(count)) made.call("Journal", "j", "append", `call ${id};`, id);
  made.world.run(200);
  return made;
}

describe("holes in the log of every host", () => {
  function holed(holes, options) {
    const made = withCalls(40, options);
    for (const host of made.world.hosts) host.crash(true);
    for (const [index, ids] of holes.entries()) for (const id of ids) flip(made.world.hosts[index], id);
    return made;
  }

  test.each([
    [[[10], [20], [35]]],
    [
      [
        [10, 30],
        [20, 31],
        [10, 20],
      ],
    ],
    [[[5], [40], [39]]],
  ])("are filled from each other's copies: %j", (holes) => {
    const { world, logged } = holed(holes);
    world.startAll();
    expect(list(world)).toEqual(upTo(40));
    expect(logged(/accept-loss/)).toEqual([]);
  });

  test("are filled by two hosts while the third is down", () => {
    const { world } = holed([[10], [20]]);
    for (const host of world.hosts.slice(0, 2)) host.start();
    expect(list(world)).toEqual(upTo(40));
  });

  test("cost no call when the operator has accepted a loss that there is no need for", () => {
    const { world } = holed([[10], [20], [35]]);
    for (const host of world.hosts) host.acceptsLoss = true;
    world.startAll();
    expect(list(world)).toEqual(upTo(40));
  });

  test("cost only the calls from the first entry that has no copy, and only on the operator's word", () => {
    const { world, logged } = holed([
      [10, 30],
      [20, 30],
      [25, 30],
    ]);
    for (const host of world.hosts) host.start();
    world.run(5000);
    expect([world.sequencer?.name, logged(/--accept-loss/).length > 0]).toEqual([undefined, true]);
    world.order.check = () => {};
    for (const host of world.hosts) Object.assign(host, { acceptsLoss: true }).crash();
    world.startAll();
    expect(list(world)).toEqual(upTo(29));
  });

  test("are filled once a sequencer that the hosts had begun to follow is gone", () => {
    const { world, followers } = withCalls(40);
    const { sequencer } = world;
    sequencer.kernel.order.leading.onRepair = () => {};
    const holed = followers();
    for (const [index, host] of holed.entries()) {
      host.crash(true);
      flip(host, 10 * (index + 1));
    }
    const mend = world.network.part(idsOf(holed.slice(1)), idsOf(holed.slice(0, 1)));
    for (const host of holed) host.start();
    for (const host of holed) host.kernel.order.salvage.onFound = () => {};
    world.until("following", () => holed.every(({ kernel }) => kernel.order.sequencer));
    sequencer.crash(true);
    for (const host of holed) delete host.kernel.order.salvage.onFound;
    mend();
    expect(list(world)).toEqual(upTo(40));
  });

  test.each([0, 3000])("are filled from an observer that starts %i ms after the only voter", (laterMs) => {
    const { world } = holed([[10]], { voters: 1, observers: 1 });
    world.hosts[0].start();
    world.run(laterMs);
    world.startAll();
    expect(list(world)).toEqual(upTo(40));
  });

  test("before the cluster grew let no founder lead alone, even on the operator's word", () => {
    const { world } = withCalls(5, { voters: 1 });
    const { config: first } = world;
    new Operator(world).growTo(3);
    world.run(100);
    for (const host of world.hosts) Object.assign(host, { acceptsLoss: true }).crash(true);
    for (const [index, host] of world.hosts.entries()) flip(host, index + 2);
    world.hosts[0].start(first);
    world.run(2000);
    world.startAll();
    expect(list(world)).toEqual(upTo(5));
  });

  test("need no operator if power loss made them, in a write that never finished", () => {
    const { world, logged } = withCalls(3);
    const { leading } = world.sequencer.kernel.order;
    for (const host of world.hosts) {
      // The later part of the write reaches the disk, and the earlier part does not.
      host.disk.tear = (bytes) => Buffer.from(bytes).fill(0, 0, 45);
      Object.assign(host.disk, { latencyMs: 1000, random: { chance: (odds) => odds > 0.5, between: () => 1 } });
    }
    for (let count = 0; count < 3; count++) leading.noop();
    world.run(20);
    for (const host of world.hosts) expect(host.crash(true)).toBe(1);
    for (const host of world.hosts) Object.assign(host.disk, { latencyMs: 0.4, random: world.random });
    world.startAll();
    expect([list(world), logged(/end of the log is unreadable/).length]).toEqual([upTo(3), 3]);
  });
});

describe("zeros after the last record, with a third host down", () => {
  test.each([100, 3000])("stop no calls if the sequencer has kept running for the %i ms", (downMs) => {
    const { world, followers } = withCalls(3);
    const [zeroed, absent] = followers();
    for (const host of [zeroed, absent]) host.crash(true);
    addZeros(zeroed);
    world.run(downMs);
    zeroed.start();
    expect(list(world)).toEqual(upTo(3));
    world.until("being whole", () => world.isUp(zeroed));
  });

  test("make the others wait if the zeros may hide a call that only the third has too", () => {
    const { world, call, followers } = withCalls(3);
    const { sequencer: third } = world;
    const [zeroed, behind] = followers();
    world.network.cutHost("all", behind.self.id);
    call("Journal", "j", "append", "call 4;", 4);
    for (const host of [third, zeroed]) host.crash(true);
    spoil(zeroed, 4);
    world.network.heal();
    zeroed.start();
    world.run(4000);
    expect(world.sequencer?.name).toBeUndefined();
    third.start();
    expect(list(world)).toEqual(upTo(4));
  });
});

describe.each([1, 2])("a cluster that %i founded and that has grown", (voters) => {
  test.each([
    ["their hard states", false],
    ["their copies of the file", true],
  ])("is not led by founders whose logs have lost that, as %s tell them", (_, isFileNew) => {
    const { world, call } = withCalls(2, { voters });
    const { config: first } = world;
    const founders = [...world.hosts];
    new Operator(world).growTo(2 * voters + 1);
    call("Journal", "j", "append", "", 3);
    for (const host of founders) {
      // Hard state of the first format does not name the last change.
      if (isFileNew) host.kernel.order.state.options.store.persist({ lastChange: { position: 0, term: 0 } });
    }
    world.run(50);
    for (const host of founders) host.crash(true);
    for (const host of founders) spoil(host, 2);
    const mend = world.network.part(idsOf(founders), idsOf(world.hosts.slice(voters)));
    for (const host of founders) host.start(isFileNew ? world.config : first);
    world.run(4000);
    expect(founders.map(({ kernel }) => kernel.order.state.log.membership.voters.length)).toContain(voters);
    expect(founders.filter(({ kernel }) => kernel.order.sequencer !== 0).map(({ name }) => name)).toEqual([]);
    mend();
    allUp(world);
    expect(list(world)).toEqual(upTo(3));
  });
});

test("hosts that wait for a voter which only the file lists name it", () => {
  const { world, logged } = withCalls(1);
  for (const host of world.hosts) host.crash(true);
  world.newHost("voter");
  for (const host of world.hosts.slice(0, 3)) {
    addZeros(host);
    host.start();
  }
  world.until("advice", () => logged(/waiting for h4, which the cluster's file lists/).length > 0);
  expect(world.sequencer?.name).toBeUndefined();
});

test("a forgetful host's reply to a message of an old term does not make its acknowledgements count", () => {
  const { world, followers } = withCalls(1);
  const first = world.sequencer;
  first.crash();
  world.until("a new sequencer", () => world.sequencer?.kernel.order.leading.established);
  first.disk.wipe();
  first.start();
  const { sequencer } = world;
  const [other] = followers().filter((host) => host !== first);
  other.crash();
  const { order } = sequencer.kernel;
  order.leading.noop();
  const { last } = order.state.log;
  world.until("catching up", () => first.kernel.order.state.durable === last);

  const old = startMessage(ToPeer.heartbeat).uint(1).u32(order.state.hardState.lineage).uint(0).uint(0).uint(0).uint(0);
  const late = old.bool(false).finish();
  for (let round = 0; round < 20; round++) {
    first.input(first.kernel, () =>
      first.kernel.order.receive(sequencer.self.id, ToPeer.heartbeat, new Reader(late, 1)),
    );
    world.run(3);
  }
  expect(order.state.commit).toBeLessThan(last);
});
