// Writes data folders and a backup as this version makes them, with what their objects must show, into
// test/fixtures/NAME. Usage, after a build: node scripts/write-fixture.mjs NAME
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { LocalCluster } from "../dist/cli/local-cluster.js";
import { connect } from "../dist/index.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const dir = join(root, "test/fixtures", process.argv[2] ?? "");
if (!process.argv[2] || existsSync(dir))
  throw new Error("Give the name of a new fixture. Old ones are never rewritten.");

const cluster = await LocalCluster.create({ hosts: 3 });
try {
  cluster.startAll();
  await cluster.waitUntilUp();
  await cluster.deploy(join(root, "test/support/keepsake.ts"));
  const { path, config, dir: folder } = cluster.loaded;
  const client = await connect({ config: path });
  const [first, second] = ["first", "zweites/二"].map((key) => client.object("Keepsake", key));
  const show = async () => inspect([await first.show(), await second.show()], { depth: null, breakLength: 100 });

  await first.put("kinds", [undefined, -0, Number.NaN, 2n ** 70n, new Date(0), new Set([1]), new Uint8Array([1, 2])]);
  await first.forward("zweites/二", "text", { nested: ["\ud800", null] });
  const backup = await show();
  execFileSync(process.execPath, [
    join(root, "dist/cli/main.js"),
    "backup",
    join(folder, "backup.idps"),
    "--config",
    path,
  ]);
  await sleep(2500);
  // These are in the log alone when the kernels die, so opening the folders has to run them again.
  await first.forward("zweites/二", "late", 1.5);
  await first.put("last", true);
  const data = await show();
  await Promise.all(cluster.names.map((name) => cluster.kill(name)));
  await client.close();

  for (const name of ["data", "backup.idps"]) cpSync(join(folder, name), join(dir, name), { recursive: true });
  writeFileSync(join(dir, "expected.json"), `${JSON.stringify({ clusterId: config.id, backup, data }, null, 2)}\n`);
} finally {
  await cluster.close();
}
