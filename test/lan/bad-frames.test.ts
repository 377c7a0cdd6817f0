import { describe, expect, it, vi } from "vitest";
import { MAX_MESSAGE_BYTES } from "../../core/limits.js";
import { Random } from "../../core/random.js";
import { BOOT_AT, COUNTER_AT, HEADER_BYTES, makeHeader, SEAL_BYTES, VERSION_AT } from "../../lan/frames/header.js";
import { aesSuite } from "../../lan/frames/seal.js";
import { REPLAY_SPAN, ReplayWindow } from "../../lan/handshake/remote-boot.js";
import { MessageAssembler } from "../../lan/streams/in-stream.js";
import { plainSuite } from "../../sim/world/network.js";
import { allMet, CLUSTER_ID, numbered, type Sent, type TestHost, trio, World } from "./harness.js";

const suite = aesSuite(Buffer.alloc(32, 1), CLUSTER_ID);

function replay(sent: readonly Sent[], to: TestHost): void {
  for (const { lan, datagram } of [...sent]) to.inject(lan, datagram);
}

/** Seals any body as a frame of this host, with counters beyond those it has used. */
function sealerFor({ options }: TestHost): (body: Buffer) => Buffer {
  const header = makeHeader(CLUSTER_ID, options.self.id, options.boot);
  const cipher = options.suite(options.self.id, options.boot);
  let counter = 1_000_000;
  return (body) => {
    header.writeUIntLE(++counter, COUNTER_AT, 6);
    return cipher.seal(counter, header, body);
  };
}

describe("sealing", () => {
  it("hides the body under a key that differs by cluster key, cluster, sender and boot", () => {
    const [boot, header, body] = [Buffer.alloc(16), Buffer.from("head"), Buffer.from("a secret")];
    const frame = suite(1, boot).seal(2 ** 40, header, body);
    expect(frame.includes(body)).toBe(false);
    expect(suite(1, boot).open(2 ** 40, frame, 4)).toEqual(body);
    expect(suite(1, boot).open(0, frame, 4)).toBeUndefined();
    const others = [
      suite(2, boot),
      suite(1, Buffer.alloc(16, 1)),
      aesSuite(Buffer.alloc(32, 2), CLUSTER_ID)(1, boot),
      aesSuite(Buffer.alloc(32, 1), "another")(1, boot),
    ];
    for (const other of others) expect(other.open(2 ** 40, frame, 4)).toBeUndefined();
  });

  it("drops a frame with any bit changed or any end cut off, and still takes the true one", () => {
    const { world, network, a, b } = trio({ each: { suite } });
    network.cutLan("all");
    const sent = a.record();
    a.lan.signal(2, numbered(1, 20));
    a.flush();
    const frame = sent[0]?.datagram ?? Buffer.alloc(0);
    for (let at = 0; at < frame.length; at++) {
      b.inject(0, frame.subarray(0, at));
      for (let bit = 0; bit < 8; bit++) {
        const changed = Buffer.from(frame);
        changed.writeUInt8(frame.readUInt8(at) ^ (1 << bit), at);
        b.inject(0, changed);
      }
    }
    world.run(1);
    expect(b.received).toEqual([]);
    b.inject(0, frame);
    expect(b.from(1)).toEqual([numbered(1, 20)]);
  });

  it("warns once of a wrong key", () => {
    const world = new World({ hosts: 2 });
    const a = world.start(1, { suite });
    world.start(2, { suite: aesSuite(Buffer.alloc(32, 2), CLUSTER_ID) });
    world.run(1000);
    expect(a.logs).toEqual([expect.stringMatching(/frames from h2 .* wrong key\?/)]);
    expect(a.count("damagedFrames")).toBeGreaterThan(10);
  });

  it("derives few keys for forged headers, and none for a second copy or its own frames", () => {
    const counted = vi.fn(plainSuite(CLUSTER_ID));
    const { world, hosts, a, b } = trio({ each: { suite: counted } });
    expect(counted).toHaveBeenCalledTimes(9);
    const forged = Buffer.concat([makeHeader(CLUSTER_ID, 2, b.options.boot), Buffer.alloc(40)]);
    for (let i = 0; i < 10_000; i++) {
      forged.set(world.random.bytes(16), BOOT_AT);
      a.inject(0, forged);
    }
    expect(counted.mock.calls.length).toBeLessThan(300);
    expect(a.count("throttledFrames") + a.count("damagedFrames")).toBe(10_000);
    const newcomer = world.start(4);
    world.until(() => allMet([...hosts, newcomer]), 20);
  });
});

describe("replay", () => {
  it("is useless against the receiver, another host, or either end's next boot", () => {
    const world = new World({ each: { suite } });
    const [a, b, c] = [world.start(1), world.start(2), world.start(3)];
    const sent = a.record();
    world.run(100);
    a.lan.send(2, numbered(1, 10));
    a.lan.signal(2, numbered(2, 10));
    a.lan.signal("all", numbered(3, 10));
    world.run(100);
    const tape = [...sent];
    replay(tape, b);
    replay(tape, c);
    expect([b.received.length, c.received.length]).toEqual([3, 1]);

    b.stop();
    const b2 = world.start(2);
    replay(tape.slice(0, tape.length / 2), b2);
    expect(b2.boots).toEqual([]);
    world.run(300);
    replay(tape, b2);
    expect([b2.lan.isAlive(1), b2.received]).toEqual([true, []]);
    expect(b2.count("replayedFrames")).toBeGreaterThan(0);

    a.stop();
    b2.stop();
    const b3 = world.start(2);
    for (let i = 0; i < 3; i++) {
      replay(tape, b3);
      world.run(200);
    }
    expect([b3.boots, b3.received]).toEqual([["h3"], []]);
  });

  it("does not let a recorded refusal stop a later boot", () => {
    const world = new World({ hosts: 2 });
    const [a, b] = [world.start(1), world.start(2)];
    a.objections.set(2, "not now");
    const sent = a.record();
    world.run(100);
    a.objections.clear();
    b.stop();
    const again = world.start(2);
    replay(sent, again);
    world.until(() => allMet([a, again]), 100);
    expect([b.refusals.length, again.refusals.length]).toEqual([1, 0]);
  });

  it("has a window that agrees with a plain set", () => {
    const random = new Random(1);
    const window = new ReplayWindow();
    const seen = new Set<number>();
    let highest = 2 ** 32 - 50_000;
    window.add(highest);
    seen.add(highest);
    for (let i = 0; i < 30_000; i++) {
      const reach = random.chance(0.002) ? 3 * REPLAY_SPAN : 50;
      const counter = highest + random.below(reach) - random.below(random.pick([100, 2 * REPLAY_SPAN]));
      const expected = counter <= highest - REPLAY_SPAN ? "old" : seen.has(counter) ? "seen" : "new";
      if (window.check(counter) !== expected) expect.fail(`counter ${counter} should be ${expected}`);
      if (expected !== "new") continue;
      window.add(counter);
      seen.add(counter);
      highest = Math.max(highest, counter);
    }
    expect(highest).toBeGreaterThan(2 ** 32);
  });
});

describe("frames of others", () => {
  it("counts and drops another cluster's frames", () => {
    const { world, a } = trio();
    const stranger = world.start(2, { clusterId: "fedcba9876543210", at: world.info(2, 99) });
    world.run(500);
    expect(a.count("foreignFrames")).toBeGreaterThan(10);
    expect([a.count("damagedFrames"), a.logs, stranger.boots]).toEqual([0, ["h2 is up", "h3 is up"], []]);
  });

  it("names both format versions, once", () => {
    const { a, b } = trio();
    const frame = sealerFor(b)(Buffer.alloc(10));
    frame[VERSION_AT] = 7;
    for (let i = 0; i < 5; i++) a.inject(0, frame, b.info.addresses[0]);
    expect(a.logged(/version/)).toEqual([expect.stringMatching(/h2 .* version 7; this host has version 1/)]);
    expect(a.count("otherVersionFrames")).toBe(5);
  });
});

describe("authentic garbage", () => {
  it("passes over a message that claims too much, without allocating it", () => {
    const sink = { onMessage: vi.fn(), onOversize: vi.fn() };
    const assembler = new MessageAssembler(sink);
    const prefix = Buffer.alloc(4);
    prefix.writeUInt32LE(MAX_MESSAGE_BYTES + 1);
    const allocate = vi.spyOn(Buffer, "allocUnsafe");
    assembler.feed(prefix, 0);
    const allocations = allocate.mock.calls.length;
    allocate.mockRestore();
    assembler.feed(Buffer.alloc(MAX_MESSAGE_BYTES + 1), 0);
    const next = Buffer.alloc(5).fill(1, 0, 1);
    assembler.feed(next, 0);
    expect([allocations, sink.onOversize.mock.calls.length, sink.onMessage.mock.calls.length]).toEqual([0, 1, 1]);
    expect(sink.onMessage.mock.calls[0]?.[0].buffer).toBe(next.buffer);
  });

  it("refuses a list that claims more than its frame holds", () => {
    const { a, b } = trio();
    const hugeRequest = Buffer.from([0, 0, 0, 0, 0, 0, 4, 0, 0xff, 0xff, 0xff, 0xff, 0x0f]);
    a.inject(0, sealerFor(b)(hugeRequest));
    expect(a.count("malformedFrames")).toBe(1);
  });

  it.each([1, 2, 3, 4])("never throws, nor harms another peer's stream (seed %i)", (seed) => {
    const world = new World({ seed });
    const { random } = world;
    const [a, b, c] = [world.start(1), world.start(2), world.start(3)];
    const sent = b.record();
    world.network.setFaults("all", { loss: 0.4 });
    for (let i = 0; i < 150; i++) {
      for (const [from, to] of [[a, 2] as const, [b, 1] as const]) {
        from.lan.send(to, numbered(i, 40));
        from.lan.broadcast(numbered(i, 40));
        from.lan.signal(to, numbered(i, 4));
      }
      world.run(2);
    }
    world.network.heal();
    const bodies = sent.map(({ datagram }) => datagram.subarray(HEADER_BYTES, -SEAL_BYTES));
    const seal = sealerFor(b);
    const acceptedBefore = a.count("framesReceived");
    for (let i = 0; i < 5000; i++) {
      const body = random.chance(0.2) ? random.bytes(random.below(60)) : Buffer.from(random.pick(bodies));
      for (let edits = random.below(4); edits > 0; edits--) {
        body[random.below(Math.min(body.length, 60))] = random.pick([0, 1, 2, 0x7f, 0xff, random.below(256)]);
      }
      a.inject(random.below(2), seal(random.chance(0.1) ? body.subarray(0, random.below(body.length)) : body));
      if (i % 10 === 0) {
        a.lan.broadcast(numbered(i, 41));
        world.run(1);
      }
    }
    world.run(50);
    expect(a.count("malformedFrames")).toBeGreaterThan(500);
    expect(a.count("framesReceived") - acceptedBefore).toBeGreaterThan(500);
    expect(c.from(1).filter(({ length }) => length === 41)).toHaveLength(500);
  });
});
