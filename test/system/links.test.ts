import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { MiB } from "../../core/limits.js";
import { preloading, Site } from "./site.js";
import { until } from "./until.js";

const GROUP_MODES = ["broadcast", "multicast"] as const;

test.each(GROUP_MODES)("an interface is down at boot, comes up, and goes down and back (%s)", async (mode) => {
  const site = await Site.create({ mode });
  const { lab, kernels } = site;
  await lab.setInterface("h1", "a", "down");
  await site.boot();
  const load = await site.load();
  expect((await site.report("h1")).lans.a).toBe("down");
  if (mode === "broadcast") expect(kernels.log("h1")).toContain("cannot open LAN a");
  await lab.setInterface("h1", "a", "up");
  await site.untilSound();

  await lab.setInterface("h1", "a", "down");
  await until("h2 misses h1 on LAN a", async () => (await site.view("h2", "h1"))?.links.a === "down");
  await load.progress();
  await lab.setInterface("h1", "a", "up");
  await site.untilSound();

  // Only now is the LAN that came back shown to carry calls.
  await lab.setInterface("h1", "b", "down");
  await until("h2 misses h1 on LAN b", async () => (await site.view("h2", "h1"))?.links.b === "down");
  await site.untilSound(["a"]);
  await site.verify(load);
  expect(load.errors).toEqual([]);
});

test.each(GROUP_MODES)("the switches stop passing %s, and hosts fall back to unicast", async (mode) => {
  const site = await Site.start({ mode });
  const load = await site.load();
  const block = await site.lab.drop({ match: "meta l4proto udp ether daddr & 01:00:00:00:00:00 != 00:00:00:00:00:00" });
  await until("h1 reaches h2 by unicast only", async () => {
    const links = (await site.view("h1", "h2"))?.links;
    return links?.a === "unicast-only" && links.b === "unicast-only";
  });
  await until("h1 says so", () => site.kernels.log("h1").includes("does not reach h2; sending to it by unicast"));
  await load.progress();
  expect(await block.packets()).toBeGreaterThan(0);
  await block.lift();
  await site.untilSound();
  await site.verify(load);
  expect(load.errors).toEqual([]);
});

test("links that drop full-size frames are reported, and the other LAN or smaller frames are used", async () => {
  const site = await Site.start();
  const load = await site.load({ largestPadding: 30_000 });
  const narrow = (lan: "a" | "b", only: string) => site.lab.drop({ lan, match: `${only} meta length > 1000` });

  // Clients lose their large packets on this LAN too.
  const first = await narrow("a", "");
  await until("LAN a is reported", async () => (await site.view("h1", "h2"))?.links.a === "small-frames-only");
  await until("h1 says so", () => site.kernels.log("h1").includes("drops full-size ones (check the MTU)"));
  await load.progress();
  await first.lift();

  const both = [await narrow("a", "meta l4proto udp"), await narrow("b", "meta l4proto udp")];
  await until("frames shrink", () => site.kernels.log("h1").includes("no LAN takes full-size frames"));
  await load.progress();
  for (const rule of both) {
    expect(await rule.packets()).toBeGreaterThan(0);
    await rule.lift();
  }
  await until("frames grow again", () => site.kernels.log("h1").includes("using full-size frames again"));
  await site.verify(load);
  expect(load.errors).toEqual([]);
});

test("a host with a small receive buffer warns, keeps up, and counts what overflows", async () => {
  const site = await Site.start({ wrap: (name, argv) => (name === "h3" ? preloading("small-buffer", argv) : argv) });
  const { kernels } = site;
  expect(kernels.log("h3")).toContain("the system granted a receive buffer of 65536 bytes");
  const load = await site.load();
  const journal = (await site.connect({ host: "h3" })).object<{ append(padding: string, id: number): number }>(
    "Journal",
    "large",
  );
  expect(await journal.append("x".repeat(MiB), 1)).toBe(1);

  // Pacing may well prevent every overflow, until the host stops reading.
  const before = await site.counter("receiveOverflows", ["h3"]);
  kernels.signal("h3", "SIGSTOP");
  expect(await journal.append("y".repeat(MiB / 4), 2)).toBe(2);
  await load.progress();
  kernels.signal("h3", "SIGCONT");
  expect(await site.counter("receiveOverflows", ["h3"])).toBeGreaterThan(before);
  await site.verify(load);
  expect(load.errors).toEqual([]);
});

test("a flapping link stays down until it is steady, with no election", async () => {
  const site = await Site.start({ timing: "relaxed" });
  const { lab } = site;
  const { sequencer, follower, term } = await site.roles();
  const load = await site.load();
  await site.untilSound();

  await lab.setSwitchPort(sequencer, "a", "down");
  await until("the link is down", async () => (await site.view(follower, sequencer))?.links.a === "down");
  for (let flap = 0; flap < 10; flap++) {
    await lab.setSwitchPort(sequencer, "a", "up");
    await sleep(300);
    await lab.setSwitchPort(sequencer, "a", "down");
    await sleep(700);
  }
  const recoveries = () => site.kernels.log(follower).split(`LAN a works again from ${sequencer}`).length - 1;
  expect(recoveries()).toBe(0);
  await lab.setSwitchPort(sequencer, "a", "up");
  await site.untilSound();
  await site.verifyUndisturbed(load, term);
  expect(recoveries()).toBe(1);
});
