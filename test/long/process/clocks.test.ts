import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { idps, output } from "../../support/cli.js";
import { clientOf, deployedCluster, eventually, newCluster, startAll } from "../../support/cluster.js";

const support = (name) => fileURLToPath(new URL(`../../support/${name}`, import.meta.url));
const DECADE = 3652 * 86_400_000;

async function read(cluster) {
  const client = await clientOf(cluster);
  const lock = await client.lock("press");
  await lock.release();
  const years = (timeMs) => Math.abs(Math.round((10 * (timeMs - Date.now())) / DECADE));
  const ahead = [years(await client.object("Clock", "c").now()), years(Number(lock.token / 1000n))];
  await client.close();
  return { token: lock.token, ahead };
}

it("ignores one wrong clock, and comes back from all being wrong with tokens that grow", async () => {
  const wrap = (_, [node, ...args]) => [node, "--import", support("set-clock.mjs"), ...args];
  const cluster = await deployedCluster({ hosts: 3, wrap }, support("clock.ts"));
  const set = (names, offsetMs) => {
    for (const name of names) writeFileSync(join(cluster.loaded.dir, `clock-${name}`), String(offsetMs));
  };
  const shows = (command, text) => eventually(async () => expect((await idps(cluster, command)).stdout).toMatch(text));

  const sequencer = await cluster.sequencer();
  set([sequencer], DECADE);
  await shows("status", `The clock of ${sequencer} is 10 years ahead`);
  expect((await read(cluster)).ahead).toEqual([0, 0]);

  set(cluster.names, DECADE);
  await eventually(async () => expect((await read(cluster)).ahead).toEqual([10, 10]));
  const before = await read(cluster);
  expect(await output(idps(cluster, "reset-time"))).toMatch(/Nothing was changed/);
  set(cluster.names, 0);
  for (const command of ["status", "doctor"]) await shows(command, /log's time is 10 years ahead.*reset-time/s);
  await eventually(async () => {
    await output(idps(cluster, "reset-time"));
    expect((await read(cluster)).ahead).toEqual([0, 10]);
  });
  const after = await read(cluster);
  expect(after.token).toBeGreaterThan(before.token);

  const backup = join(cluster.loaded.dir, "backup.idps");
  await output(idps(cluster, ["backup", backup]));
  const restored = await startAll(await newCluster({ hosts: 1 }));
  await output(idps(restored, ["restore", backup]));
  const last = await read(restored);
  expect([last.ahead, last.token > after.token]).toEqual([[0, 10], true]);
});
