import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { backup, restore } from "../../../client/admin/backup.js";
import { readBackup, writeBackup } from "../../../client/admin/backup-file.js";
import { listLocks } from "../../../client/admin/locks.js";
import { Image, toggleRecord } from "../../../protocol/checkpoint/image.js";
import { idps, output, refusal, scratchFolder } from "../../support/cli.js";
import { CHAIN, clientOf, deployedCluster, eventually, newCluster, startAll } from "../../support/cluster.js";
import { Load } from "../../support/load.js";
import { Box, Journal } from "../../support/objects.js";

it("backs up under load, and restores into a new cluster of another size", async () => {
  const [old, fresh] = await Promise.all([deployedCluster({ hosts: 3 }), newCluster({ hosts: 1 }).then(startAll)]);
  const dir = scratchFolder();
  const file = join(dir, "state.idps");
  // More than one page on the way out, and more than one piece on the way in.
  const large = randomBytes(1_200_000).toString("base64");
  await (await clientOf(old)).object(Box, "large").put(large);
  const load = await Load.start(old);
  await load.advance(500);
  const acknowledged = load.acknowledged;
  // The backup must leave out what is not committed, and keep the nested call that waits for it.
  const writer = await clientOf(old, { leaseMs: 60_000 });
  await writer.transaction(async (tx) => {
    await tx.object("Counter", "locked").add(100);
    writer.object("Counter", "caller").forward("locked", 1);
    await eventually(async () => expect((await listLocks(old.loaded)).waits).toHaveLength(1));
    expect(await output(idps(old, ["backup", file]))).toMatch(/^Wrote .* bytes, the state at position \d+/);
  });
  const entries = await load.finish();
  expect(readdirSync(dir)).toEqual(["state.idps"]);
  if (process.platform !== "win32") expect(statSync(file).mode & 0o777).toBe(0o600);

  expect(await output(idps(fresh, ["restore", file]))).toMatch(/Types: .*Journal.* Objects: 4\./);
  const client = await clientOf(fresh);
  expect(await client.object("Counter", "caller").forward("locked", 0)).toBe(1);
  const restored = await client.object(Journal, "load").entries();
  expect(restored.length).toBeGreaterThanOrEqual(acknowledged);
  expect(restored).toEqual(entries.slice(0, restored.length));
  await refusal(idps(fresh, ["restore", file]), 1, /not empty/);

  await fresh.kill("h1");
  await startAll(fresh);
  expect((await client.object(Box, "large").get()) === large).toBe(true);
  expect((await client.object(Journal, "load").append("more")).index).toBe(restored.length);

  const first = readBackup(file).position;
  await refusal(idps(old, ["backup", file]), 2, /already exists.*--force/);
  expect(readBackup(file).position).toBe(first);
  await output(idps(old, ["backup", file, "--force"]));
  expect(readBackup(file).position).toBeGreaterThan(first);
});

it("refuses to restore into fewer hosts than a valid count needs", async () => {
  const [old, small] = await Promise.all([
    deployedCluster({ hosts: 2 }, CHAIN),
    newCluster({ hosts: 1 }).then(startAll),
  ]);
  const file = join(scratchFolder(), "state.idps");
  await backup(old.loaded, file);
  await expect(restore(small.loaded, file)).rejects.toThrow(/B has validCount 2, but this cluster has 1 host\. /);
  expect((await small.report("h1")).types).toEqual([]);
});

it("refuses a backup that is damaged, cut, padded or foreign", async () => {
  const cluster = await newCluster({ hosts: 1 });
  const file = join(cluster.loaded.dir, "state.idps");
  const image = new Image();
  for (const key of ["state/1/0", "state/1/1"]) {
    const value = randomBytes(600_000);
    image.set(key, value);
    toggleRecord(image.digest, key, value);
  }
  writeBackup(file, image, false);
  expect(readBackup(file).digest).toEqual(image.digest);

  const whole = readFileSync(file);
  const headerEnd = whole.readUInt32LE(4);
  const blockEnd = headerEnd + whole.readUInt32LE(headerEnd + 4);
  const flipped = Buffer.from(whole);
  flipped.writeUInt8(whole.readUInt8(1000) ^ 1, 1000);
  const lacksBlock = Buffer.concat([whole.subarray(0, headerEnd), whole.subarray(blockEnd)]);
  const padded = Buffer.concat([whole, Buffer.of(0)]);
  for (const bytes of [flipped, lacksBlock, padded, whole.subarray(0, blockEnd), whole.subarray(0, -1)]) {
    writeFileSync(file, bytes);
    expect(() => readBackup(file)).toThrow("damaged or cut short");
  }
  expect(() => readBackup(cluster.loaded.dir)).toThrow("not a file");
  await refusal(idps(cluster, "restore cluster.toml"), 2, /cluster\.toml is not a backup/);
  await refusal(idps(cluster, "backup absent/state.idps"), 2, /no such file or directory.*a folder that you can write/);
});
