import { describe, expect, it } from "vitest";
import { KiB, MAX_MESSAGE_BYTES, MiB } from "../../core/limits.js";
import { allMet, carrying, frameCount, numbered, same, sectionsOf, TIMING, trio, World } from "./harness.js";

describe("order and repair", () => {
  it.each([
    { lans: 2, useGroups: true },
    { lans: 1, useGroups: true },
    { lans: 2, useGroups: false },
  ])("delivers every message once and in order on bad LANs: %o", ({ lans, useGroups }) => {
    for (let seed = 1; seed <= 6; seed++) {
      const { world, network, hosts } = trio({ seed, lans, each: { useGroups } });
      network.setFaults("all", { loss: 0.25, duplication: 0.1, corruption: 0.02, jitterMs: 3 });
      const expected = new Map<string, Buffer[]>();
      const note = (key: string, message: Buffer) => expected.set(key, [...(expected.get(key) ?? []), message]);
      let deliveries = 0;
      for (let i = 0; i < 200; i++) {
        const from = world.random.pick(hosts);
        const others = hosts.filter((host) => host !== from);
        const toAll = world.random.chance(0.5);
        const message = numbered(i, 1 + world.random.below(world.random.pick([10, 1500, 9000])));
        message[0] = Number(toAll);
        const targets = toAll ? others : [world.random.pick(others)];
        for (const to of targets) {
          note(`${from.info.id} ${to.info.id} ${Number(toAll)}`, message);
          if (!toAll) from.lan.send(to.info.id, message);
          deliveries++;
        }
        if (toAll) from.lan.broadcast(message);
        world.run(world.random.below(3));
      }
      world.until(() => hosts.reduce((sum, host) => sum + host.received.length, 0) >= deliveries, 1500);
      world.run(100);
      for (const [key, messages] of expected) {
        const [from = 0, to = 0, kind] = key.split(" ").map(Number);
        const actual = hosts[to - 1]?.from(from).filter((message) => message[0] === kind) ?? [];
        expect(same(actual, messages), `seed ${seed}, stream ${key}`).toBe(true);
      }
      expect(hosts[0].count("repairFrames")).toBeGreaterThan(0);
    }
  });

  it("carries messages of every size around a frame's edge, and empty ones", () => {
    const { world, a, b } = trio();
    const messages = Array.from({ length: 120 }, (_, i) => numbered(i, i % 3 === 0 ? 0 : 1330 + i));
    const sent = a.record();
    for (const message of messages) a.lan.send(2, message);
    world.run(20);
    expect(same(b.from(1), messages)).toBe(true);
    expect(Math.max(...sent.map(({ datagram }) => datagram.length))).toBeLessThanOrEqual(1472);
  });

  it("carries the largest message under loss, and refuses a larger one", () => {
    const { world, network, a, b, c } = trio();
    network.setFaults("all", { loss: 0.1 });
    const message = numbered(7, MAX_MESSAGE_BYTES);
    a.lan.broadcast(message);
    world.until(() => b.received.length + c.received.length === 2, 2000);
    expect(same([...b.from(1), ...c.from(1)], [message, message])).toBe(true);
    expect(() => a.lan.send(2, Buffer.allocUnsafe(MAX_MESSAGE_BYTES + 1))).toThrow(/limit/);
    expect(() => a.lan.signal(2, Buffer.alloc(401))).toThrow(/limit/);
  });

  it("repairs a gap on request, by unicast, before any timer", () => {
    const { world, network, a, b } = trio();
    network.cutPair("all", 1, 2);
    a.lan.broadcast(numbered(1, 50));
    a.flush();
    network.heal();
    a.lan.broadcast(numbered(2, 50));
    a.flush();
    const sent = a.record();
    expect(world.until(() => b.received.length === 2, 50)).toBeLessThanOrEqual(TIMING.tickMs + 2);
    expect(carrying(sent, "segment").map(({ to }) => to)).toEqual(b.info.addresses);
    expect(a.count("retransmitTimeouts")).toBe(0);
  });

  it("repairs a lost tail by a timer that backs off", () => {
    const { world, network, a, b } = trio();
    network.cutPair("all", 1, 2);
    a.lan.send(2, numbered(1, 50));
    world.run(200);
    expect(a.count("retransmitTimeouts")).toBe(4);
    network.heal();
    world.until(() => b.received.length === 1, 200);
  });

  it("learns a long round trip, and stops sending twice", () => {
    const { world, network, a, b } = trio();
    network.setFaults("all", { delayMs: 15 });
    const exchange = () => {
      for (let i = 0; i < 20; i++) {
        a.lan.send(2, numbered(i, 10));
        world.run(60);
      }
      return a.count("retransmitTimeouts");
    };
    expect(exchange()).toBe(exchange());
    expect(b.received).toHaveLength(40);
  });

  it("delivers all that is sent from the moment a boot is reported", () => {
    for (let seed = 1; seed <= 30; seed++) {
      const world = new World({ seed, lans: 1 });
      const [a] = [world.start(1), world.start(2)];
      world.run(50);
      world.network.setFaults(0, { loss: 0.3, jitterMs: 2 });
      const late = world.start(3);
      const owed: Buffer[] = [];
      for (let i = 0; owed.length < 20; i++) {
        if (a.lan.isAlive(3)) owed.push(numbered(i, 30));
        a.lan.broadcast(numbered(i, 30));
        world.run(1);
      }
      world.until(() => same(late.from(1).slice(-20), owed), 1000);
      expect(allMet([a, late])).toBe(true);
    }
  });
});

describe("frames", () => {
  it("puts small messages and a signal in one frame, sent once on each LAN", () => {
    const { world, a, b } = trio();
    const toAll = a.record();
    for (let i = 0; i < 10; i++) a.lan.broadcast(numbered(i, 100));
    a.lan.signal("all", numbered(10, 40));
    a.flush();
    expect(toAll.map(({ lan, to }) => `${lan} ${to}`)).toEqual(["0 group", "1 group"]);
    expect(frameCount(toAll)).toBe(1);

    const toOne = a.record();
    a.lan.send(2, numbered(11, 100));
    a.lan.signal(2, numbered(12, 40));
    a.flush();
    expect(toOne.map(sectionsOf)).toEqual(Array(2).fill(["signal", "segment"]));
    expect(frameCount(toOne)).toBe(1);
    world.run(1);
    expect(b.received).toHaveLength(13);
  });

  it("sends no ack by itself in a steady ping-pong", () => {
    const { world, hosts, a, b, c } = trio();
    b.onMessage = (from, message) => b.lan.send(from, message);
    c.onMessage = (from, message) => c.lan.signal(from, message);
    a.onMessage = (from, message) => from === 2 && a.lan.broadcast(message);
    a.lan.broadcast(numbered(1, 64));
    world.run(200);
    expect(b.received.length).toBeGreaterThan(500);
    for (const host of hosts) expect(host.count("ackOnlyFrames") + host.count("repairFrames")).toBe(0);
  });

  it("acknowledges a lone message before its timer runs out", () => {
    const { world, a, b } = trio();
    for (let i = 0; i < 50; i++) {
      a.lan.send(2, numbered(i, 10));
      a.flush();
      world.run(20.1);
    }
    expect(b.count("ackOnlyFrames")).toBe(50);
    expect(a.count("retransmitTimeouts")).toBe(0);
  });

  it("sends the stamp on a nudge", () => {
    const { world, a, b } = trio();
    a.stamp = { position: 2 ** 40, checksum: 0xfffffffe };
    a.lan.nudge(2);
    a.flush();
    world.run(0.2);
    expect(b.stamps.get(1)).toEqual([2 ** 40, 0xfffffffe]);
  });

  it("stops a flush early, so that a signal overtakes a large message", () => {
    const { world, a, b } = trio();
    a.lan.send(2, numbered(1, MiB));
    const sent = a.record();
    expect(a.flush()).toBe(true);
    expect(frameCount(sent)).toBe(64);
    a.lan.signal(2, numbered(2, 8));
    world.run(20);
    expect(b.from(1).map(({ length }) => length)).toEqual([8, MiB]);
  });
});

describe("flow control", () => {
  it.each([20, 1400])("keeps frames of %i bytes within a small receive buffer", (bytes) => {
    const world = new World({ hosts: 2 });
    const [a, b] = [world.start(1), world.start(2, { receiveBufferBytes: 64 * KiB })];
    world.run(200);
    b.frozen = true;
    const sent = a.record();
    for (let i = 0; i < 300; i++) {
      a.lan.send(2, numbered(i, bytes));
      a.flush();
    }
    expect(sent.length).toBeGreaterThan(8);
    expect(sent.length * 2304).toBeLessThanOrEqual(64 * KiB);
    expect(a.lan.backlogBytes(2)).toBeGreaterThan(0);
    b.frozen = false;
    world.until(() => b.received.length === 300, 100);
    expect(a.lan.backlogBytes(2)).toBe(0);
  });

  it("does not let a frozen peer hold up a broadcast, and repairs it afterwards", () => {
    const { world, a, b, c } = trio();
    c.frozen = true;
    const messages = Array.from({ length: 30 }, (_, i) => numbered(i, 100 * KiB));
    for (const message of messages) a.lan.broadcast(message);
    world.until(() => b.received.length === 30, 20);
    c.frozen = false;
    world.until(() => c.received.length === 30, 200);
    expect(same(c.from(1), messages)).toBe(true);
  });

  it("tells a peer that is too far behind to skip whole messages", () => {
    const { world, a, b, c } = trio({ each: { mtu: 9000 } });
    const messages = Array.from({ length: 12 }, (_, i) => numbered(i, MiB));
    for (const message of messages) a.lan.broadcast(message);
    a.flush();
    world.run(0.11);
    c.frozen = true;
    world.until(() => b.received.length === 12, 100);
    c.frozen = false;
    const last = numbered(99, 10);
    a.lan.broadcast(last);
    world.until(() => c.from(1).at(-1)?.equals(last) === true, 300);
    expect(c.count("skipsTaken")).toBe(1);
    expect(c.received.length).toBeLessThan(12);
    expect(same(c.from(1), [...messages, last].slice(-c.received.length))).toBe(true);
  });

  it("bounds a queue, clears it for a dead peer, and goes on when the peer returns", () => {
    const { world, network, a, b } = trio();
    const big = numbered(1, 5 * MiB);
    for (let i = 0; i < 10; i++) a.lan.send(2, big);
    expect(a.count("droppedMessages")).toBe(4);
    a.flush();
    network.cutHost("all", 2);
    world.run(TIMING.downMs + 2 * TIMING.probeMs);
    a.lan.send(2, big);
    expect([a.lan.isAlive(2), a.lan.backlogBytes(2), a.count("droppedMessages")]).toEqual([false, 0, 11]);
    network.heal();
    world.until(() => a.lan.isAlive(2), 100);
    a.lan.send(2, numbered(2, 10));
    world.run(20);
    expect(b.from(1)).toEqual([numbered(2, 10)]);
  });
});
