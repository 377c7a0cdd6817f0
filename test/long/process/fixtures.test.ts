import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { describe, expect, it } from "vitest";
import { idps, output } from "../../support/cli.js";
import { agreement, clientOf, newCluster, startAll, statusOf } from "../../support/cluster.js";

const FIXTURES = fileURLToPath(new URL("../../fixtures", import.meta.url));

async function expectObjects(cluster, expected) {
  const client = await clientOf(cluster);
  const objects = ["first", "zweites/二"].map((key) => client.object("Keepsake", key));
  const shown = await Promise.all(objects.map((object) => object.show()));
  expect(inspect(shown, { depth: null, breakLength: 100 })).toBe(expected);
  expect(await objects[0].forward("zweites/二", "new", 0)).toBe(shown[1].puts + 1);
}

async function expectArrangements(cluster) {
  const client = await clientOf(cluster);
  const next = async (events) => (await events.next()).value.value;
  expect(await next(await client.subscribe("kept", { after: 0 }))).toBe(1n);
  const [echoed, ticks] = await Promise.all(["echoed", "ticks"].map((topic) => client.subscribe(topic)));
  await client.publish("asked", "event");
  expect(await next(echoed)).toBe("event");
  expect(await client.object("Keepsake", "first").offer("job")).toMatchObject({ by: "Keepsake/busy" });
  expect([await next(echoed), await next(ticks)]).toEqual(["job", null]);
}

describe.each(readdirSync(FIXTURES))("what %s stored", (name) => {
  const expected = JSON.parse(readFileSync(join(FIXTURES, name, "expected.json"), "utf8"));

  it("opens as data folders, on hosts that have moved to other addresses", async () => {
    const cluster = await newCluster({ hosts: 3 });
    const { path, dir, config } = cluster.loaded;
    writeFileSync(path, readFileSync(path, "utf8").replace(config.id, expected.clusterId));
    cluster.reload();
    rmSync(join(dir, "data"), { recursive: true });
    cpSync(join(FIXTURES, name, "data"), join(dir, "data"), { recursive: true });
    await expectObjects(await startAll(cluster), expected.data);
    if (expected.isArranged) {
      await expectArrangements(cluster);
      const client = await clientOf(cluster);
      expect((await client.lock("held")).abandoned).toBe(true);
    }
    expect((await statusOf(cluster)).quorums ?? undefined).toEqual(expected.coterie);
    await agreement(cluster);
  });

  it("opens as a backup", async () => {
    const cluster = await startAll(await newCluster({ hosts: 1 }));
    await output(idps(cluster, ["restore", join(FIXTURES, name, "backup.idps")]));
    await expectObjects(cluster, expected.backup);
    if (expected.isArranged) await expectArrangements(cluster);
  });
});
