import { describe, expect, test } from "vitest";
import { IdpsError } from "../../index.js";
import { CLIENT } from "./lab.js";
import { Site } from "./site.js";
import { until } from "./until.js";

const DESTINATIONS = {
  broadcast: "ip daddr { 10.77.1.255, 10.77.2.255 }",
  multicast: "ip daddr 239.0.0.0/8",
};

describe.each(["broadcast", "multicast", "unicast"] as const)("%s mode", (mode) => {
  test("calls work, in frames of that kind", async () => {
    const site = await Site.start({ mode });
    const broadcasts = await site.lab.count({ match: DESTINATIONS.broadcast });
    const multicasts = await site.lab.count({ match: DESTINATIONS.multicast });
    const load = await site.load();
    await site.verify(load);
    expect(load.errors).toEqual([]);
    expect((await broadcasts.packets()) > 0).toBe(mode === "broadcast");
    expect((await multicasts.packets()) > 0).toBe(mode === "multicast");
  });

  test("each LAN carries the cluster alone, with no election", async () => {
    const site = await Site.start({ mode, timing: "relaxed" });
    const { term } = await site.roles();
    const load = await site.load();
    for (const [lost, left] of [
      ["a", "b"],
      ["b", "a"],
    ] as const) {
      await site.untilSound();
      const cut = await site.lab.drop({ lan: lost });
      await until(`all find LAN ${lost} down`, async () =>
        (await site.reports()).every(({ lans }) => lans[lost] === "down"),
      );
      await load.progress();
      // A LAN that had fallen back to unicast would not count as sound.
      await site.untilSound([left]);
      expect(await cut.packets()).toBeGreaterThan(0);
      await cut.lift();
    }
    await site.verifyUndisturbed(load, term);
  });

  test("20% loss on both LANs fails no call", async () => {
    const site = await Site.start({ mode });
    const load = await site.load();
    const loss = await site.lab.drop({ match: "meta l4proto udp numgen random mod 100 < 20" });
    await load.progress(100);
    await until("lost frames are repaired", async () => (await site.counter("repairFrames")) > 0);
    await site.verify(load);
    expect(await loss.packets()).toBeGreaterThan(100);
    expect(load.errors).toEqual([]);
  });

  test("in a partition the minority refuses calls, and it rejoins", async () => {
    const site = await Site.start({ mode });
    const { sequencer: lone } = await site.roles();
    const majority = site.others(lone);
    const client = await site.connect({ host: lone });
    const register = (timeoutMs: number) =>
      client.object<{ write(value: number): number }>("Register", "partition", { timeoutMs });
    const load = await site.load();
    expect(await register(60_000).write(1)).toBe(0);

    const partition = await site.lab.separate([lone], majority);
    await until("the lone host gives up its role", async () => (await site.report(lone)).sequencer === null);
    await load.progress();
    const stranded = await site.lab.separate([CLIENT], majority);
    const { position } = await site.report(lone);
    const refusal = await register(1500)
      .write(2)
      .catch((error: unknown) => error);
    expect(refusal).toBeInstanceOf(IdpsError);
    expect((refusal as IdpsError).code).toMatch(/^(UNAVAILABLE|TIMEOUT)$/);
    expect(await site.report(lone)).toMatchObject({ position, sequencer: null });

    await stranded.lift();
    await partition.lift();
    await site.verify(load);
    // The client may have sent it towards the majority before it knew of the cut, and then says so.
    const possible = (refusal as IdpsError).outcome === "not-run" ? [1] : [1, 2];
    expect(possible).toContain(await register(60_000).write(3));
  });
});
