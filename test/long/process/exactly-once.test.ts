import { expect, it } from "vitest";
import { agreement, sharedCluster, startAll, statusOf } from "../../support/cluster.js";
import { Load } from "../../support/load.js";

const shared = sharedCluster({ hosts: 3 });

it("runs 10,000 calls once each, in one order, across SIGKILL of each host and 20% loss on both LANs", async () => {
  const cluster = shared();
  const load = await Load.start(cluster, { hosts: [...cluster.names, undefined] });
  const first = await cluster.sequencer();
  for (const name of [first, ...cluster.names.filter((other) => other !== first)]) {
    await cluster.kill(name);
    await load.advance(1000);
    await startAll(cluster);
  }

  const repairs = async () => (await statusOf(cluster)).hosts.reduce((n, h) => n + (h.counters.repairFrames ?? 0), 0);
  const before = await repairs();
  for (const name of cluster.names) {
    for (const lan of [0, 1]) await cluster.fault(name, { kind: "loss", lan, rate: 0.2 });
  }
  await load.advance(2000);
  expect(await repairs()).toBeGreaterThan(before);
  await cluster.kill(await cluster.sequencer());
  await load.advance(Math.max(1000, 10_000 - load.acknowledged));

  expect((await load.finish()).length).toBeGreaterThanOrEqual(10_000);
  await agreement(await startAll(cluster));
});

it("keeps every acknowledged call when all kernels are killed at once under load", async () => {
  const cluster = shared();
  const load = await Load.start(cluster, { key: "restart" });
  await load.advance(1000);
  await Promise.all(cluster.names.map((name) => cluster.kill(name)));
  await startAll(cluster);
  await load.advance(300);
  await load.finish();
  await agreement(cluster);
});
