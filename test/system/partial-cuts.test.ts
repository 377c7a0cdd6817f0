import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { TIMINGS } from "../../core/cluster.js";
import { Site } from "./site.js";
import { until } from "./until.js";

/** Long enough for the host that is cut off to stand for election several times. */
const CANDIDACIES_MS = 4 * TIMINGS.relaxed.electionMs;

test("a sequencer that can send and not hear is replaced once, and then unseats nobody", async () => {
  const site = await Site.start({ timing: "relaxed" });
  const { sequencer: deaf, follower } = await site.roles();
  const load = await site.load();
  const cut = await site.lab.drop({ from: site.others(deaf), to: [deaf] });
  await until("another host is the sequencer", async () => (await site.kernels.sequencer()) !== deaf);
  await load.progress();
  const { sequencer, term } = await site.roles();

  await until("the deaf host hears nobody", async () => (await site.view(deaf, follower))?.alive === false);
  const stillSent = await site.lab.count({ from: [deaf], to: [sequencer], match: "meta l4proto udp" });
  await sleep(CANDIDACIES_MS);
  await load.progress();
  expect(await stillSent.packets()).toBeGreaterThan(0);
  await cut.lift();
  await site.verifyUndisturbed(load, term);
});

test("with the sequencer cut from one follower only, there is no election", async () => {
  const site = await Site.start({ timing: "relaxed" });
  const { sequencer, follower, term } = await site.roles();
  const load = await site.load();
  const cut = await site.lab.separate([sequencer], [follower]);
  await until("the pair have lost each other", async () => (await site.view(follower, sequencer))?.alive === false);
  await sleep(CANDIDACIES_MS);
  await load.progress();
  expect(await site.view(site.others(sequencer, follower)[0] as string, follower)).toMatchObject({ alive: true });
  await cut.lift();
  await site.verifyUndisturbed(load, term);
});
