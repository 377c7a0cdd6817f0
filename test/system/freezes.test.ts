import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import type { LocalCluster } from "../../cli/local/cluster.js";
import { TIMINGS } from "../../core/cluster.js";
import { MiB } from "../../core/limits.js";
import { preloading, Site } from "./site.js";
import { until } from "./until.js";

async function footprint(kernels: LocalCluster, name: string) {
  const readings = () => [...kernels.log(name).matchAll(/live bytes: (\d+)\n/g)].map(([, bytes]) => Number(bytes));
  const earlier = readings().at(-1);
  kernels.signal(name, "SIGUSR2");
  await until(`${name} has measured its memory`, () => readings().at(-1) !== earlier);
  const entries = (folder: string) => readdirSync(`/proc/${kernels.pid(name)}/${folder}`).length;
  return { bytes: readings().at(-1) as number, descriptors: entries("fd"), threads: entries("task") };
}

test("a host frozen for ten seconds sees its stall, accuses nobody and catches up", async () => {
  const site = await Site.start({ timing: "relaxed" });
  const { kernels } = site;
  const { sequencer, follower: frozen, term } = await site.roles();
  const load = await site.load();
  await site.untilSound();
  const stalls = await site.counter("stalls", [frozen]);
  const logged = kernels.log(frozen).length;

  kernels.signal(frozen, "SIGSTOP");
  await sleep(10_000);
  await until("the others miss it", async () => (await site.view(sequencer, frozen))?.alive === false);
  await load.progress();
  kernels.signal(frozen, "SIGCONT");

  await site.untilSound();
  await site.verifyUndisturbed(load, term);
  expect(await site.counter("stalls", [frozen])).toBeGreaterThan(stalls);
  // Every complaint about another host has a field that names it.
  const complaints = kernels
    .log(frozen)
    .slice(logged)
    .match(/^.*"level":"(warn|error)".*"peer".*$/gm);
  expect(complaints).toBeNull();
});

test("50 freezes leak no memory, file descriptor or thread", async () => {
  const site = await Site.start({ wrap: (_, argv) => preloading("heap", argv) });
  const { kernels, names } = site;
  const load = await site.load({ chains: 1, thinkMs: 50, largestPadding: 1 });
  const freeze = async (rounds: number): Promise<void> => {
    for (let round = 0; round < rounds; round++) {
      kernels.signal("h1", "SIGSTOP");
      // All outlast an election's time-out, and every third is long enough to be taken for death.
      await sleep(round % 3 === 0 ? TIMINGS.fast.downMs + 100 : 2 * TIMINGS.fast.electionMs);
      kernels.signal("h1", "SIGCONT");
      await kernels.waitUntilUp();
      await load.progress(1);
    }
  };
  const footprints = () => Promise.all(names.map((name) => footprint(kernels, name)));

  // The first rounds compile the code of recovery, which is no leak.
  await freeze(6);
  const before = await footprints();
  const stalls = await site.counter("stalls", ["h1"]);
  await freeze(50);
  await site.verify(load);
  const after = await footprints();

  expect(await site.counter("stalls", ["h1"])).toBeGreaterThanOrEqual(stalls + 50);
  for (const [index, { bytes, descriptors, threads }] of before.entries()) {
    // The slack is for the log's new entries, and for files and connections that happen to be open.
    expect(after[index]?.bytes).toBeLessThan(bytes + 5 * MiB);
    expect(after[index]?.descriptors).toBeLessThan(descriptors + 10);
    expect(after[index]?.threads).toBeLessThanOrEqual(threads);
  }
});
