import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { LAN_NAMES } from "../../core/cluster.js";
import { run } from "./lab.js";
import { hostNames, openLab, Site } from "./site.js";
import { until } from "./until.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

test("two clusters with the same LANs, ports and host names count and drop each other's frames", async () => {
  const machineOf = (name: string) => `other-${name}`;
  const lab = await openLab([...hostNames(3), ...hostNames(3).map(machineOf)]);
  const sites = [await Site.start({}, lab), await Site.start({ machineOf }, lab)];
  // Both loads use the same objects and ids, so a call that crossed over would show as one that ran twice.
  const busy = await Promise.all(sites.map(async (site) => ({ site, load: await site.load() })));
  for (const { site, load } of busy) {
    await site.verify(load);
    expect(load.errors).toEqual([]);
    for (const { counters } of await site.reports()) expect(counters.foreignFrames).toBeGreaterThan(0);
  }
});

test("a cloned folder at another address is refused by name, and a true restart is let in", async () => {
  const lab = await openLab([...hostNames(3), "clone"]);
  const site = await Site.start({ timing: "relaxed" }, lab);
  const { kernels } = site;
  const { follower: original, term } = await site.roles();
  const load = await site.load();

  const { dir, path } = kernels.loaded;
  const copy = join(dir, "clone");
  // Frozen, so that no file goes while it is being copied.
  kernels.signal(original, "SIGSTOP");
  for (const entry of ["cluster.key", "client.key", `data/${original}`]) {
    cpSync(join(dir, entry), join(copy, entry), { recursive: true });
  }
  kernels.signal(original, "SIGCONT");
  let text = readFileSync(path, "utf8");
  for (const lan of LAN_NAMES) text = text.replace(`${lab.address(original, lan)}:`, `${lab.address("clone", lan)}:`);
  writeFileSync(join(copy, "cluster.toml"), text);

  const argv = [process.execPath, MAIN, "kernel", "--config", join(copy, "cluster.toml"), "--host", original];
  await expect(run(lab.on("clone", ["timeout", "60", ...argv]))).rejects.toMatchObject({
    code: 1,
    message: expect.stringContaining(`${original} is already running at ${lab.address(original, "a")}`),
  });
  await load.progress();

  expect(await kernels.kill(original)).toMatchObject({ signal: "SIGKILL" });
  kernels.start(original);
  await kernels.waitUntilUp();
  await site.verifyUndisturbed(load, term);
});

test("a host with different settings is refused with the difference named, until it is put right", async () => {
  let otherFile: string | undefined;
  const site = await Site.start({
    wrap: (_, argv) => argv.map((word) => (word.endsWith("cluster.toml") ? (otherFile ?? word) : word)),
  });
  const { kernels } = site;
  const load = await site.load();

  await kernels.kill("h3");
  otherFile = join(kernels.loaded.dir, "other.toml");
  writeFileSync(
    otherFile,
    readFileSync(kernels.loaded.path, "utf8").replace(/^durability = "disk"/m, 'durability = "memory"'),
  );
  kernels.start("h3");
  for (const name of ["h1", "h3"]) {
    await until(`${name} names the difference`, () =>
      /durability is disk on h\d but memory on h3/.test(kernels.log(name)),
    );
  }
  await until("h1 counts h3 out", async () => (await site.view("h1", "h3"))?.alive === false);
  await load.progress();
  expect(await site.report("h3")).toMatchObject({ state: "joining", sequencer: null });

  await kernels.kill("h3");
  otherFile = undefined;
  kernels.start("h3");
  await kernels.waitUntilUp();
  await site.verify(load);
});
