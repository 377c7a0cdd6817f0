import { describe, expect, it } from "vitest";
import { KiB, MAX_HOSTS } from "../../core/limits.js";
import { findVerdict, writeVerdicts } from "../../lan/health/link-health.js";
import { allMet, carrying, numbered, same, type TestHost, TIMING, trio, World } from "./harness.js";

/** Signals every 10 ms, and gives the longest that the listener went without one. */
function longestSilenceMs(world: World, from: TestHost, to: TestHost, durationMs: number): number {
  let heardMs = world.scheduler.nowMs;
  let longestMs = 0;
  to.onMessage = () => {
    heardMs = world.scheduler.nowMs;
  };
  for (let elapsedMs = 0; elapsedMs < durationMs; elapsedMs += 10) {
    from.lan.signal("all", numbered(0, 8));
    world.run(10);
    longestMs = Math.max(longestMs, world.scheduler.nowMs - heardMs);
  }
  return longestMs;
}

const LEAVING = /leaving LAN/;

describe("LAN health", () => {
  it.each([0, 1])("the other LAN carries everything when LAN %i is cut", (lan) => {
    const { world, network, hosts, a, b } = trio();
    network.cutLan(lan);
    expect(longestSilenceMs(world, a, b, 1000)).toBeLessThanOrEqual(10);
    a.lan.broadcast(numbered(1, 100 * KiB));
    world.until(() => b.received.at(-1)?.message.length === 100 * KiB, 10);
    const states = lan === 0 ? ["down", "up"] : ["up", "down"];
    for (const host of hosts) expect(host.lan.report().lans.map(({ state }) => state)).toEqual(states);
    expect(a.links(2)).toEqual(states);
  });

  it("starts with a LAN down, and takes it back", () => {
    const world = new World();
    world.network.cutHost(1, 1);
    const hosts = [world.start(1), world.start(2), world.start(3)] as const;
    world.until(() => allMet(hosts), 10);
    world.run(1000);
    expect(hosts[0].lan.report().lans[1]).toEqual({ state: "down", left: true, accusers: [2, 3] });
    expect(hosts[1].lan.report().lans[1]).toEqual({ state: "up", left: false, accusers: [1] });
    world.network.heal();
    world.run(2000);
    expect(hosts[0].lan.report().lans[1]).toEqual({ state: "up", left: false, accusers: [] });
    expect(hosts[0].logged(/(leaving|returning to) LAN b/)).toHaveLength(2);
  });

  it.each([1, 2])("falls back to unicast when groups stop on %i LANs, and says so", (lans) => {
    const { world, network, hosts, a, b } = trio({ lans });
    network.blockGroups("all");
    expect(longestSilenceMs(world, a, b, 1500)).toBeLessThanOrEqual(3 * TIMING.probeMs);
    expect(a.links(2)).toEqual(Array(lans).fill("unicast-only"));
    expect(a.logged(/LAN a does not reach h2; sending to it by unicast/)).toHaveLength(1);
    for (const host of hosts) expect(host.logged(/not been heard|leaving/)).toEqual([]);
    network.heal();
    world.run(300);
    const sent = a.record();
    longestSilenceMs(world, a, b, 200);
    expect(new Set(sent.map(({ to }) => to))).toEqual(new Set(["group"]));
    expect(a.links(2)).toEqual(Array(lans).fill("up"));
  });

  it("reports a link that drops full-size frames, and uses the other LAN", () => {
    const { world, network, a, b } = trio();
    network.capSize(0, 2, 1400);
    world.run(1200);
    expect(a.links(2)).toEqual(["small-frames-only", "up"]);
    expect(a.logged(/LAN a passes small frames but drops full-size ones .* h2/)).toHaveLength(1);
    const sent = a.record();
    a.lan.send(2, numbered(1, 20 * KiB));
    world.until(() => b.received.length === 1, 10);
    expect(Math.max(...sent.map(({ datagram }) => datagram.length))).toBeGreaterThan(1400);
  });

  it.each([1, 2])("cuts frames anew when none of %i LANs passes full size", (lans) => {
    const { world, network, a, b } = trio({ lans });
    network.capSize("all", 2, 548);
    const messages = [numbered(1, 50 * KiB), numbered(2, 50 * KiB)] as const;
    a.lan.broadcast(messages[0]);
    world.until(() => b.received.length === 1, 1200);
    expect(a.logged(/no LAN takes full-size frames to h2/)).toHaveLength(1);
    network.heal();
    world.run(300);
    const sent = a.record();
    a.lan.broadcast(messages[1]);
    world.run(10);
    expect(carrying(sent, "segment")[0]?.datagram.length).toBeGreaterThan(1400);
    expect(same(b.from(1), messages)).toBe(true);
  });

  it("leaves a flapping link once, misses nothing, and returns when it settles", () => {
    const { world, network, a, b } = trio();
    for (let second = 0; second < 10; second++) {
      network.cutHost(0, 1, second % 2 === 0);
      expect(longestSilenceMs(world, a, b, 1000)).toBeLessThanOrEqual(10);
    }
    expect(a.logged(/leaving|returning/)).toHaveLength(1);
    expect(b.logged(/LAN a/)).toHaveLength(1);
    world.run(1500);
    expect([a.left(), b.links(1)]).toEqual([
      [false, false],
      ["up", "up"],
    ]);
  });

  it("a frozen host accuses nobody and catches up, 50 times over", () => {
    const { world, hosts, a, c } = trio();
    for (let round = 0; round < 50; round++) {
      c.frozen = true;
      a.lan.send(3, numbered(0, 10 * KiB));
      a.lan.broadcast(numbered(0, 10 * KiB));
      world.run(round === 0 ? 10_000 : 100 + world.random.below(700));
      c.frozen = false;
      c.flush();
      expect([c.lan.isAlive(1), c.lan.isAlive(2)]).toEqual([true, true]);
      world.until(() => allMet(hosts), 100);
      const news = numbered(round, 99);
      a.lan.broadcast(news);
      world.until(() => c.from(1).some((message) => message.equals(news)), 300);
      world.run(300);
    }
    expect(c.count("stalls")).toBe(50);
    expect(c.logged(/stood still for 100\d\d ms/)).toHaveLength(1);
    expect(c.logged(/not been heard/)).toEqual([]);
    for (const host of hosts) expect(host.logged(/LAN/)).toEqual([]);
    expect(a.lan.backlogBytes(3) + a.lan.backlogBytes("all")).toBe(0);
  });

  it("leaves a very lossy LAN, but not one that loses a fifth", () => {
    const { world, network, hosts, a } = trio();
    network.setFaults(0, { loss: 0.2 });
    world.run(10_000);
    for (const host of hosts) expect(host.logged(LEAVING)).toEqual([]);
    network.setFaults(0, { loss: 0.7 });
    world.until(() => a.left()[0] === true, 3000);
  });

  it("stays on a LAN for fewer than M notices, and never leaves both", () => {
    const { world, network, a } = trio();
    network.cutPair(0, 1, 2);
    world.run(1000);
    expect(a.lan.report().lans[0]).toEqual({ state: "up", left: false, accusers: [2] });
    network.setFaults("all", { loss: 0.65 });
    for (let i = 0; i < 100; i++) {
      world.run(50);
      expect(a.left()).toContain(false);
    }
  });

  it("keeps only new data off a LAN it has left, and returns when the other goes quiet", () => {
    const { world, network, a, b } = trio();
    network.cutPair(0, 1, "any");
    world.until(() => a.left()[0] === true, 1000);
    const sent = a.record();
    a.lan.send(2, numbered(1, 10));
    a.flush();
    expect(carrying(sent, "segment").map(({ lan }) => lan)).toEqual([1]);
    world.run(1);

    network.heal();
    network.cutLan(1);
    a.lan.send(2, numbered(2, 77));
    expect(longestSilenceMs(world, a, b, 30)).toBeLessThanOrEqual(10);
    expect(b.from(1)).toContainEqual(numbered(2, 77));
    world.until(() => a.left()[0] === false, 2.5 * TIMING.probeMs);
  });

  it("blames no LAN for a host that dies", () => {
    for (let seed = 1; seed <= 10; seed++) {
      const { world, a, c } = trio({ seed });
      world.run(world.random.below(50));
      c.stop();
      expect(world.until(() => !a.lan.isAlive(3), 1000)).toBeLessThanOrEqual(TIMING.downMs + TIMING.tickMs + 1);
      world.run(500);
      expect(a.logged(/LAN|not been heard/)).toEqual(["h3 has not been heard for 400 ms"]);
    }
  });

  it("probes with one datagram a LAN a round, however many hosts there are", () => {
    const world = new World({ hosts: 20 });
    const hosts = world.infos.map(({ id }) => world.start(id));
    world.run(200);
    const before = world.network.sentDatagrams(1);
    world.run(10 * TIMING.probeMs);
    expect(allMet(hosts)).toBe(true);
    expect(world.network.sentDatagrams(1) - before).toBe(20);
  });

  it("fits the verdicts on the most hosts, with any IDs, in a small frame", () => {
    const verdicts = Array.from({ length: MAX_HOSTS }, (_, i): [number, number] => [65535 - 511 * i, i + 1]);
    const bytes = writeVerdicts([...verdicts]);
    expect(bytes.length).toBeLessThan(400);
    for (const [id, verdict] of verdicts) expect(findVerdict(bytes, id)).toBe(verdict);
    expect(findVerdict(bytes, 5000)).toBe(0);
  });
});
