// Writes data folders and a backup as this version makes them, with what their objects must show, into
// test/fixtures/NAME. Usage, after a build: node scripts/write-fixture.mjs NAME
import { execFile } from "node:child_process";
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { inspect, promisify } from "node:util";
import { LocalCluster } from "../dist/cli/local/cluster.js";
import { tokenOf } from "../dist/console/token.js";
import { httpOrigin } from "../dist/core/config/http.js";
import { connect } from "../dist/index.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const dir = join(root, "test/fixtures", process.argv[2] ?? "");
if (!process.argv[2] || existsSync(dir))
  throw new Error("Give the name of a new fixture. Old ones are never rewritten.");

const cluster = await LocalCluster.create({ hosts: 3, settings: [`locks = [{ match = "ring", strategy = "ring" }]`] });
try {
  cluster.startAll();
  await cluster.waitUntilUp();
  await cluster.deploy(join(root, "test/support/keepsake.ts"));
  const { path, config, dir: folder } = cluster.loaded;
  const client = await connect({ config: path, leaseMs: 2000 });
  const idps = (...args) =>
    promisify(execFile)(process.execPath, [join(root, "dist/cli/main.js"), ...args, "--config", path]);
  const [first, second] = ["first", "zweites/二"].map((key) => client.object("Keepsake", key));
  const show = async () => inspect([await first.show(), await second.show()], { depth: null, breakLength: 100 });

  await first.put("kinds", [undefined, -0, Number.NaN, 2n ** 70n, new Date(0), new Set([1]), new Uint8Array([1, 2])]);
  await first.forward("zweites/二", "text", { nested: ["\ud800", null] });
  const coterie = [
    ["h1", "h2"],
    ["h1", "h3"],
    ["h2", "h3"],
  ];
  const plan = { hosts: { h1: 0.9, h2: 0.9, h3: 0.9 }, links: coterie, coterie };
  writeFileSync(join(folder, "plan.json"), JSON.stringify(plan));
  await idps("coterie", "apply", join(folder, "plan.json"));
  const keyed = await fetch(`${httpOrigin(config, config.hosts[0])}/v1/objects/Keepsake/busy/arrange`, {
    method: "POST",
    headers: { authorization: `Bearer ${tokenOf(cluster.loaded, "client")}`, "idempotency-key": "once" },
    body: "[]",
  });
  if (!keyed.ok) throw new Error(await keyed.text());
  await Promise.all([client.lock("held"), client.lock("ring"), client.group("members")]);
  const backup = await show();
  await idps("backup", join(folder, "backup.idps"));
  await sleep(2500);
  // These are in the log alone when the kernels die, so opening the folders has to run them again.
  await first.forward("zweites/二", "late", 1.5);
  await first.put("last", true);
  const data = await show();
  await Promise.all(cluster.names.map((name) => cluster.kill(name)));
  await client.close();

  for (const name of ["data", "backup.idps"]) cpSync(join(folder, name), join(dir, name), { recursive: true });
  writeFileSync(
    join(dir, "expected.json"),
    `${JSON.stringify({ clusterId: config.id, backup, data, coterie, isArranged: true }, null, 2)}\n`,
  );
} finally {
  await cluster.close();
}
