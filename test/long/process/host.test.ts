import { readFileSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { addHost, removeHost } from "../../../client/admin/hosts.js";
import { clusterStatus } from "../../../client/admin/status.js";
import { idps, output, refusal } from "../../support/cli.js";
import { agreement, deployedCluster, eventually, newCluster, startAll, statusOf } from "../../support/cluster.js";
import { Load } from "../../support/load.js";

it("adds a voter and an observer and removes the sequencer, under load", async () => {
  const cluster = await deployedCluster({ hosts: 3 });
  const load = await Load.start(cluster, { hosts: [undefined] });
  expect(await output(idps(cluster, "host add h4"))).toMatch(/Added h4 as a voter.*idps kernel .* --host h4/s);
  await output(idps(cluster, "host add h5 --observer"));
  const stale = cluster.loaded;
  cluster.reload();
  await startAll(cluster);
  await eventually(async () =>
    expect((await statusOf(cluster)).hosts.slice(3)).toMatchObject([
      { name: "h4", role: "voter", votes: true },
      { name: "h5", role: "observer", votes: false },
    ]),
  );
  expect((await clusterStatus(stale, { timeoutMs: 30_000 })).hosts.map(({ name }) => name)).toEqual(cluster.names);

  const sequencer = await cluster.sequencer();
  expect(await output(idps(cluster, `host remove ${sequencer}`))).toContain(`Removed ${sequencer}`);
  await eventually(() => expect(cluster.isRunning(sequencer)).toBe(false));
  expect((await cluster.exited(sequencer)).code).toBe(0);
  cluster.reload();
  expect(cluster.names).not.toContain(sequencer);
  await load.advance(100);
  await load.finish();
  await agreement(cluster);
});

it("refuses a removal that would lose the quorum, and finishes an interrupted change", async () => {
  const cluster = await startAll(await newCluster({ hosts: 3 }));
  const { path } = cluster.loaded;
  const text = () => readFileSync(path, "utf8");
  const original = text();
  await cluster.kill("h3");
  await eventually(async () =>
    expect((await cluster.report(await cluster.sequencer())).members[2]).toMatchObject({ alive: false }),
  );
  await refusal(idps(cluster, "host remove h1"), 1, /Without h1 there would be no quorum, as .*h3 cannot vote/);
  await refusal(idps(cluster, "host remove h7"), 2, /no host "h7"\. The hosts are h1, h2, h3/);
  expect(text()).toBe(original);

  // As if each command had died between changing the cluster and writing the file.
  for (const change of [() => addHost(cluster.reload(), "h4"), () => removeHost(cluster.reload(), "h3")]) {
    const before = text();
    await change();
    const after = text();
    writeFileSync(path, before);
    await change();
    expect(text()).toBe(after);
  }
  expect(await output(idps(cluster, "host add h4"))).toContain("h4 is already a member");
  cluster.reload();
  expect((await statusOf(cluster)).hosts.map(({ name, member }) => member && name)).toEqual(["h1", "h2", "h4"]);
});

it("leaves the file alone for a bad host, or with no sequencer", async () => {
  const cluster = await newCluster({ hosts: 2 });
  const original = readFileSync(cluster.loaded.path, "utf8");
  await refusal(idps(cluster, "host add h3=127.0.0.300,127.0.0.1"), 2, /127\.0\.0\.300/);
  await refusal(idps(cluster, "host add h2 --observer"), 2, /h2 is already listed, as voter/);
  await refusal(idps(cluster, "host add h3 --timeout 0.2"), 1, /No sequencer could be reached, so nothing was changed/);
  expect(readFileSync(cluster.loaded.path, "utf8")).toBe(original);
});
