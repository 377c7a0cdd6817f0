import { expect, test } from "vitest";
import { TIMINGS } from "../../core/cluster.js";
import { hostNames, Site } from "./site.js";
import { until } from "./until.js";

test("hosts that all start in the same instant converge without a storm", async () => {
  const site = await Site.create({ hosts: 5, timing: "relaxed" });
  const { kernels, lab, names } = site;
  // Processes load at their own pace, so each is held once it listens, and they meet only when all are let go.
  const apart = await lab.drop({ from: names, to: names });
  kernels.startAll();
  await Promise.all(
    names.map(async (name) => {
      await until(`${name} listens`, () => kernels.log(name).includes("is listening on"));
      kernels.signal(name, "SIGSTOP");
    }),
  );
  await apart.lift();
  const heard = await lab.count({ from: names, to: ["h1"], match: "meta l4proto udp" });
  const startMs = performance.now();
  for (const name of names) kernels.signal(name, "SIGCONT");
  await kernels.waitUntilUp();

  // A slow machine only raises the allowance: a few frames for each heartbeat's time, from each peer on each LAN.
  const packets = await heard.packets();
  const beats = (performance.now() - startMs) / TIMINGS.relaxed.heartbeatMs;
  expect(packets).toBeGreaterThan(0);
  expect(packets).toBeLessThan((names.length - 1) * 2 * (30 + 2 * beats));
  const { term } = await site.roles();
  expect(term).toBeLessThanOrEqual(5);
  await site.boot();
  await site.verifyUndisturbed(await site.load(), term);
});

test("sixteen hosts, five of them voters, run in broadcast mode and outlive their sequencer", async () => {
  const names = hostNames(16);
  const site = await Site.start({ hosts: 16, observers: names.slice(5), mode: "broadcast", timing: "relaxed" });
  const { kernels } = site;
  await site.untilSound();
  const voters = (await site.report("h16")).members.filter(({ votes }) => votes).map(({ name }) => name);
  expect(voters).toEqual(names.slice(0, 5));

  const load = await site.load({}, [await site.connect(), await site.connect({ host: "h16" })]);
  const { sequencer, term } = await site.roles();
  await kernels.kill(sequencer);
  await load.progress();
  expect((await site.roles()).term).toBeGreaterThan(term);
  kernels.start(sequencer);
  await kernels.waitUntilUp();
  await site.verify(load);
  expect(load.errors).toEqual([]);
  const observing = await site.reports(names.slice(5));
  expect(observing.some(({ replicas }) => replicas > 0)).toBe(true);
});
