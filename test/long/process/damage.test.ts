import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { idps, output } from "../../support/cli.js";
import {
  agreement,
  clientOf,
  deployedCluster,
  eventually,
  newCluster,
  startAll,
  statusOf,
} from "../../support/cluster.js";

const CALLS = Array.from({ length: 40 }, (_, index) => `call ${index};`);

function editLog(cluster, name, change) {
  const dir = join(cluster.loaded.dir, "data", name);
  for (const file of readdirSync(dir).filter((each) => each.startsWith("log-")))
    writeFileSync(join(dir, file), change(readFileSync(join(dir, file))));
}

async function write(cluster) {
  const journal = (await clientOf(cluster)).object("Journal", "j");
  for (const call of CALLS) await journal.append(call);
  await Promise.all(cluster.names.map((name) => cluster.kill(name)));
  return journal;
}

it("loses no call when each host has a flipped bit in another entry", async () => {
  const cluster = await deployedCluster({ hosts: 3 });
  const journal = await write(cluster);
  for (const [index, name] of cluster.names.entries()) {
    editLog(cluster, name, (bytes) => {
      const at = bytes.indexOf(CALLS[26 + 4 * index]);
      if (at >= 0) bytes[at] ^= 1;
      return bytes;
    });
  }
  await startAll(cluster);
  expect(await journal.entries()).toEqual(CALLS);
  await agreement(cluster);
});

it("does not let the founder lead alone once its log has lost the hosts that were added", async () => {
  const cluster = await deployedCluster({ hosts: 1 });
  for (const name of ["h2", "h3"]) await output(idps(cluster, `host add ${name}`));
  cluster.reload();
  await startAll(cluster);
  await eventually(async () => expect((await statusOf(cluster)).hosts.filter(({ votes }) => votes)).toHaveLength(3));
  const journal = await write(cluster);
  editLog(cluster, "h1", (bytes) => bytes.fill(0, Math.min(200, bytes.length)));
  cluster.start("h1");
  await eventually(() => expect(cluster.log("h1")).toMatch(/end of the log is unreadable/));
  const alone = await idps(cluster, "call Journal/j append 1 --timeout 2");
  expect([alone.code, alone.stderr]).toEqual([1, expect.stringMatching(/h1 has no quorum/)]);
  await startAll(cluster);
  expect(await journal.entries()).toEqual(CALLS);
  await agreement(cluster);
});

it("does not keep in memory the files that it started from", async () => {
  const heap = fileURLToPath(new URL("../../system/preload/heap.mjs", import.meta.url));
  const cluster = await newCluster({ hosts: 1, wrap: (_, [node, ...args]) => [node, "--import", heap, ...args] });
  await startAll(cluster);
  await cluster.kill("h1");
  const bytes = 200 << 20;
  writeFileSync(join(cluster.loaded.dir, "data/h1/checkpoint-00000009"), Buffer.alloc(bytes));
  await startAll(cluster);
  cluster.signal("h1", "SIGUSR2");
  await eventually(() => expect(cluster.log("h1")).toMatch(/live bytes/));
  expect(Number(/live bytes: (\d+)/.exec(cluster.log("h1"))[1])).toBeLessThan(bytes / 2);
});
