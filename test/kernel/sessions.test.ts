import { expect, test } from "vitest";
import { Writer } from "../../dist/core/bytes.js";
import { Malformed } from "../../dist/core/errors.js";
import { MAX_MESSAGE_BYTES } from "../../dist/core/limits.js";
import { ToKernel } from "../../dist/protocol/packets.js";
import { Op } from "../../dist/protocol/requests.js";
import { cluster, failure, load, objectOn } from "../support/world.js";

test("a call whose reply was lost is answered through another kernel, and runs once", () => {
  const { world, followers, call } = cluster();
  const [gateway] = followers();
  const client = world.client(gateway);
  world.result(client.call("Journal", "j", "list"));
  for (const host of world.hosts) host.runnerMs = 20;
  const pending = client.call("Journal", "j", "append", "", 2);
  world.run(10);
  gateway.crash(true);
  expect(world.result(pending)).toBe(1);
  expect(call("Journal", "j", "list")).toEqual([2]);
});

test("the session of a client that has gone is ended on every host", () => {
  const { world, client } = cluster({ config: { sessionMs: 500 } });
  const sessions = () => world.hosts.map(({ kernel }) => kernel.ledger.sessions.all.size);
  world.run(2000);
  expect(sessions()).toEqual([1, 1, 1]);
  client.vanish();
  world.run(1000);
  expect(sessions()).toEqual([0, 0, 0]);
});

test("an idle client keeps a short session though its kernel freezes", () => {
  const { world, followers } = cluster({ config: { sessionMs: 900 } });
  const [gateway] = followers();
  const client = world.client(gateway);
  world.result(client.call("Journal", "j", "list"));
  gateway.freeze();
  world.run(3000);
  expect(world.result(client.call("Journal", "j", "list"))).toEqual([]);
  expect(world.sequencer.kernel.ledger.sessionCount).toBe(2);
});

test("a sequencer that waits for a slow disk in order to stop does not spin", () => {
  const { world } = cluster();
  const { sequencer } = world;
  const { kernel } = sequencer;
  world.run(300);
  sequencer.disk.latencyMs = 1000;
  kernel.lifecycle.failStop({ accusers: [], position: 0, what: "the test says so" });
  world.run(100);
  expect(kernel.restMs).toBe(world.config.timing.tickMs);
});

test("an expired session is refused, and says that the call did not run", () => {
  const { world, client, call } = cluster({ config: { sessionMs: 500 } });
  const { flush } = client.session;
  client.session.flush = () => {};
  world.run(1000);
  client.session.flush = flush;
  const error = failure(world, client.call("Journal", "j", "append", "", 2));
  expect(error).toMatchObject({ code: "SESSION_EXPIRED", outcome: "not-run" });
  expect(call("Journal", "j", "list")).toEqual([]);
});

test.each([
  ["its session has expired", (world) => world.run(1000), "SESSION_EXPIRED"],
  [
    "the kernel is overloaded",
    (world) => Object.assign(world.sequencer.kernel.outbox, { queuedBytes: 1e9 }),
    "TIMEOUT",
  ],
])("a call that is running is not called not-run when it is asked after and %s", (_, meanwhile, code) => {
  const { world, client } = cluster({ config: { sessionMs: code === "TIMEOUT" ? 30_000 : 500 } });
  for (const host of world.hosts) host.runnerMs = 5000;
  client.timeoutMs = 2000;
  const pending = client.call("Journal", "j", "append", "", 2);
  world.run(5);
  const { flush } = client.session;
  client.session.flush = () => {};
  meanwhile(world);
  client.session.flush = flush;
  expect(failure(world, pending)).toMatchObject({ code, outcome: "unknown" });
});

test("a packet too large to pass on to other kernels cuts its client off, and nothing else", () => {
  const { world } = cluster();
  const link = { privileged: false, send() {}, close() {} };
  const { gateway } = world.sequencer.kernel;
  gateway.connect(link);
  const packet = new Writer()
    .u8(ToKernel.requests)
    .uint(1)
    .uint(0)
    .uint(0)
    .uint(1)
    .u8(Op.call)
    .bytes(Buffer.alloc(MAX_MESSAGE_BYTES - 20));
  expect(() => gateway.receive(link, packet.finish())).toThrow(Malformed);
});

test.each([1, 2])("a gateway puts a large call in the log once, though the sequencer changes (seed %i)", (seed) => {
  const { world, followers } = cluster({ seed, config: { mtu: 65_535 }, pace: { roundMs: 1e9, quietMs: 1e9 } });
  const [gateway] = followers();
  const client = world.client(gateway);
  world.result(client.call("Register", "r", "read"));
  for (const host of world.hosts) host.disk.latencyMs = 150;
  client.call("Register", "r", "read", new Uint8Array(4_000_000));
  world.run(20);
  // A client that moves to another kernel rightly sends its calls again.
  client.vanish();
  for (const host of world.hosts) host.disk.latencyMs = 0.4;
  world.sequencer.kernel.lifecycle.shutDown();
  world.run(1500);
  expect(objectOn(gateway, "Register/r").lastCall).toBe(2);
  expect(world.order.terms).toBeGreaterThan(1);
  expect(gateway.kernel.order.state.log.bytes).toBeLessThan(5_000_000);
});

test("overload is held back in the client, then refused as not run, and the kernels' queues stay bounded", () => {
  const { world, client } = cluster();
  for (const host of world.hosts) host.runnerMs = 1e6;
  const calls = Array.from({ length: 210_000 }, () => client.call("Register", "r", "read"));
  world.run(100);
  const refused = calls.filter(({ error }) => error);
  expect(refused).toHaveLength(210_000 - 200_000 - 4096);
  expect(refused[0].error).toMatchObject({ code: "OVERLOADED", outcome: "not-run" });
  for (const { kernel } of world.hosts)
    expect(kernel.ledger.directory.unsaved.values().next().value.journal).toHaveLength(4096);
});

test.each([0, 1])("losing LAN %i costs no call and no election, also just after the other came back", (first) => {
  const { world } = cluster();
  const finish = load(world, [undefined, ...world.hosts]);
  for (const lan of [first, 1 - first, first]) {
    world.network.heal();
    world.network.cutLan(lan);
    world.run(1000);
  }
  expect(finish().filter(({ error }) => error)).toEqual([]);
  expect(world.order.terms).toBe(1);
});

test.each([
  ["can send and not hear", (network, sequencer) => network.cutPair("all", "any", sequencer), 2],
  [
    "is cut from one other host",
    (network, sequencer, other) => [network.cutPair("all", other, sequencer), network.cutPair("all", sequencer, other)],
    1,
  ],
])("when the sequencer %s, the connected quorum keeps one sequencer", (_, cut, terms) => {
  const { world, followers } = cluster();
  const finish = load(world, [undefined, ...world.hosts]);
  cut(world.network, world.sequencer.self.id, followers()[0].self.id);
  world.run(3000);
  expect(world.order.terms).toBe(terms);
  expect(finish().filter(({ error }) => error)).toEqual([]);
});

test("a sequencer that shuts down hands its role over with no time-out", () => {
  const { world } = cluster();
  const finish = load(world, [undefined], { thinkMs: 0 });
  const { sequencer } = world;
  world.run(50);
  sequencer.kernel.lifecycle.shutDown();
  world.run(200);
  expect(sequencer.lastStop.kind).toBe("shutdown");
  const longestMs = Math.max(...finish().map(({ startMs, endMs }) => endMs - startMs));
  expect(longestMs).toBeLessThan(world.config.timing.electionMs / 2);
});
