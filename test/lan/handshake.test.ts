import { describe, expect, it } from "vitest";
import { allMet, numbered, TIMING, trio, World } from "./harness.js";

describe("meeting", () => {
  it("settles in three frames a pair when all start at once", () => {
    const world = new World({ hosts: 16 });
    const hosts = world.infos.map(({ id }) => world.start(id));
    expect(world.until(() => allMet(hosts), 10)).toBeLessThanOrEqual(1);
    for (const host of hosts) {
      expect(host.boots).toHaveLength(15);
      expect(host.count("framesSent")).toBeLessThanOrEqual(3 * 15 + 4);
    }
  });

  it("settles on one LAN that loses a fifth", () => {
    for (let seed = 1; seed <= 30; seed++) {
      const world = new World({ seed, hosts: 5, lans: 1, each: { useGroups: seed % 2 === 0 } });
      world.network.setFaults(0, { loss: 0.2, jitterMs: 1 });
      const hosts = world.infos.map(({ id }) => world.start(id));
      expect(world.until(() => allMet(hosts), 1000)).toBeLessThan(250);
    }
  });

  it.each([true, false])("learns an unlisted host that has the key (groups: %s)", (useGroups) => {
    const { world, a } = trio({ each: { useGroups } });
    const newcomer = world.start(9);
    world.run(1000);
    a.lan.send(9, numbered(1, 10));
    world.run(10);
    expect(a.boots).toEqual(["h2", "h3", "h9"]);
    expect(newcomer.from(1)).toEqual([numbered(1, 10)]);
  });

  it("refuses different settings, naming the difference on both sides", () => {
    const world = new World({ hosts: 2 });
    const locks = "x".repeat(5000);
    const a = world.start(1, { settings: { durability: "disk", locks, mode: "unicast" } });
    const b = world.start(2, { settings: { durability: "memory", locks: `${locks}y`, mode: "unicast" } });
    world.run(2000);
    for (const host of [a, b]) {
      expect(host.boots).toEqual([]);
      expect(host.refusals).toMatchObject([{ kind: "settings", reason: expect.stringContaining("locks is xxx") }]);
      expect(host.logged(/^refusing h.: settings differ/)).toHaveLength(1);
      expect(host.logged(/mode/)).toEqual([]);
      expect(host.count("framesSent")).toBeLessThan(300);
    }
    expect(b.refusals[0]?.reason).toContain("durability is disk on h1 but memory on h2");
  });

  it("passes on an objection at the handshake or later, and lets the host in when it lapses", () => {
    const world = new World({ hosts: 2 });
    const [a, b] = [world.start(1), world.start(2)];
    for (const reason of ["h2 was removed", "h2 is removed again"]) {
      a.objections.set(2, reason);
      world.run(100);
      b.lan.signal(1, numbered(1, 5));
      world.run(1000);
      expect([a.lan.isAlive(2), b.lan.isAlive(1), a.received.length]).toEqual([false, false, 0]);
      expect(b.refusals.at(-1)).toEqual({ by: "h1", kind: "objection", reason });
      a.objections.clear();
      world.until(() => allMet([a, b]), 600);
    }
    expect([a.refusals.length, b.refusals.length]).toEqual([0, 2]);
  });
});

describe("boots", () => {
  it("lets a true restart in, with nothing that was meant for the old boot", () => {
    const { world, a, b, c } = trio();
    a.lan.send(3, numbered(1, 10));
    world.run(10);
    c.stop();
    const again = world.start(3);
    world.run(10);
    a.lan.send(3, numbered(2, 10));
    a.lan.signal(3, numbered(3, 10));
    again.lan.send(1, numbered(4, 10));
    world.until(() => a.boots.length === 3 && b.boots.length === 3, 4 * TIMING.probeMs);
    a.lan.send(3, numbered(5, 10));
    world.run(200);
    expect(again.from(1)).toEqual([numbered(5, 10)]);
    expect(a.from(3)).toEqual([numbered(4, 10)]);
    expect(again.refusals).toEqual([]);
  });

  it("never takes a restart for a twin, however long the dead boot's frames trickle in", () => {
    const { world, network, a, c } = trio();
    network.cutPair("all", 3, "any");
    const late = c.record();
    for (let i = 0; i < 30; i++) {
      c.lan.signal(1, numbered(i, 5));
      c.flush();
    }
    c.stop();
    network.heal();
    const again = world.start(3);
    for (const { lan, datagram } of late) {
      a.inject(lan, datagram, c.info.addresses[lan]);
      world.run(40);
    }
    world.until(() => a.boots.length === 3, 300);
    expect(again.refusals).toEqual([]);
  });

  it("survives a run of quick restarts on bad LANs", () => {
    for (let seed = 1; seed <= 10; seed++) {
      const { world, network, a, b, c } = trio({ seed });
      network.setFaults("all", { loss: 0.2, duplication: 0.2, jitterMs: 30 });
      let current = c;
      for (let i = 0; i < 8; i++) {
        current.stop();
        current = world.start(3);
        world.run(world.random.below(300));
        expect(current.refusals).toEqual([]);
      }
      world.run(1000);
      current.lan.broadcast(numbered(1, 10));
      world.until(() => a.from(3).length + b.from(3).length === 2, 500);
      expect(current.refusals).toEqual([]);
    }
  });

  it.each([true, false])("refuses a clone by name, at its source address (groups: %s)", (useGroups) => {
    const { world, a, c } = trio({ each: { useGroups } });
    const clone = world.start(3, { at: world.info(3, 99) });
    world.run(3 * TIMING.downMs);
    const refusal = { by: "h1", kind: "twin", reason: expect.stringContaining("h3 is already running at 10.0.0.3") };
    expect(clone.refusals).toContainEqual(refusal);
    expect(a.logged(/refusing a second h3 at 10.0.0.99/)).toHaveLength(1);
    clone.lan.signal("all", numbered(1, 5));
    c.lan.send(1, numbered(2, 5));
    world.run(10);
    expect([a.from(3), a.boots, c.refusals]).toEqual([[numbered(2, 5)], ["h2", "h3"], []]);
  });

  it.each([0, 1000])("of two copies at one address, started %i ms apart, just one is refused", (apartMs) => {
    const world = new World({ hosts: 1 });
    const first = world.start(1);
    world.run(apartMs);
    const second = world.start(1);
    world.run(500);
    expect([...first.refusals, ...second.refusals]).toMatchObject([{ kind: "twin" }]);
    if (apartMs > 0) expect(first.refusals).toEqual([]);
  });

  it("refuses a boot that wakes after it has been replaced", () => {
    const { world, a, c } = trio({ each: { useGroups: false } });
    c.frozen = true;
    const successor = world.start(3, { self: world.info(3, 99), at: world.info(3, 99) });
    world.until(() => a.boots.length === 3, 300);
    c.frozen = false;
    c.lan.send(1, numbered(1, 5));
    world.run(300);
    expect(c.refusals).toContainEqual(expect.objectContaining({ by: "h1", kind: "twin" }));
    expect([a.received, successor.refusals]).toEqual([[], []]);
  });
});
