import { mkdirSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { dataDir } from "../../core/config/index.js";
import { run } from "./lab.js";
import { Site } from "./site.js";
import { until } from "./until.js";

test("hosts whose disks fill say so, lose nothing acknowledged, and go on once there is room", async () => {
  const site = await Site.create();
  const { kernels } = site;
  const cramped = ["h1", "h2"];
  const folders = cramped.map((name) => dataDir(kernels.loaded, name));
  for (const folder of folders) {
    mkdirSync(folder, { recursive: true });
    await run(["mount", "-t", "tmpfs", "-o", "size=2m", "disk", folder]);
    onTestFinished(async () => void (await run(["umount", "--lazy", folder])));
  }
  await site.boot();
  const load = await site.load({ largestPadding: 60_000 });

  await until("both disks are full", () =>
    cramped.every((name) => /Cannot write to .*ENOSPC.*Make room/.test(kernels.log(name))),
  );

  // The host with the sound disk stays away, so every acknowledged call must come from the disks that filled.
  await kernels.kill("h3");
  for (const folder of folders) await run(["mount", "-o", "remount,size=1g", folder]);
  await kernels.waitUntilUp();
  await load.progress();
  kernels.start("h3");
  await kernels.waitUntilUp();
  await site.verify(load);
});

test("SIGKILL of all hosts at once under load, 20 times over, loses no acknowledged call", async () => {
  const site = await Site.start();
  const { kernels, names } = site;
  const load = await site.load({ chains: 4, thinkMs: 2 });
  for (let round = 0; round < 20; round++) {
    await load.progress(10);
    const exits = await Promise.all(names.map((name) => kernels.kill(name)));
    expect(exits.map(({ signal }) => signal)).toEqual(names.map(() => "SIGKILL"));
    kernels.startAll();
    await kernels.waitUntilUp();
  }
  await site.verify(load);
});
