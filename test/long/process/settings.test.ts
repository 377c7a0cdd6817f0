import { existsSync } from "node:fs";
import { expect, it } from "vitest";
import { dataDir } from "../../../core/config/index.js";
import { agreement, deployedCluster, eventually, startAll, statusOf } from "../../support/cluster.js";
import { Load } from "../../support/load.js";

// Only Linux has all of 127/8 on loopback.
const itOnLinux = it.runIf(process.platform === "linux");

itOnLinux("works in broadcast mode", async () => {
  const hosts = [1, 2, 3].map((n) => `n${n}=127.0.1.${n},127.0.2.${n}`);
  const cluster = await deployedCluster({ hosts, mode: "broadcast" });
  await agreement(cluster);
  await eventually(async () => expect((await statusOf(cluster)).badLinks).toEqual([]));
  const load = await Load.start(cluster);
  await cluster.kill(await cluster.sequencer());
  await load.advance(200);
  await load.finish();
});

itOnLinux("works on one LAN and in memory alone, where a restarted host is refilled by its peers", async () => {
  const hosts = [1, 2, 3].map((n) => `n${n}=127.0.1.${n}`);
  const cluster = await deployedCluster({ hosts, mode: "unicast", durability: "memory" });
  expect(cluster.log("n1")).toContain("this cluster has one LAN");
  const load = await Load.start(cluster);
  await cluster.kill(await cluster.sequencer());
  await load.advance(200);
  await startAll(cluster);
  await load.finish();
  await agreement(cluster);
  expect((await statusOf(cluster)).hosts.map(({ lans }) => Object.keys(lans))).toEqual([["a"], ["a"], ["a"]]);
  expect(cluster.names.filter((name) => existsSync(dataDir(cluster.loaded, name)))).toEqual([]);
});
