import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { agreement, clientOf, deployedCluster, startAll } from "../../support/cluster.js";
import { Unruly } from "../../support/unruly.js";

const UNRULY = fileURLToPath(new URL("../../support/unruly.ts", import.meta.url));
const MiB = 1 << 20;
const stopped = (what) => ({ code: "CALL_LIMIT", outcome: "not-run", message: expect.stringMatching(what) });

it("a call that loops for ever fails by name, holds up no other object, and is not hit again", async () => {
  const cluster = await deployedCluster({ hosts: 3, settings: ["call_limit_ms = 2500"] }, UNRULY);
  const client = await clientOf(cluster);
  const [bad, other] = [client.object(Unruly, "bad"), client.object(Unruly, "other")];
  expect(await bad.add()).toBe(1);
  const ended = [];
  const spin = bad.spin().finally(() => ended.push("spin"));
  const next = bad.add();
  await other.add().finally(() => ended.push("other"));
  await expect(spin).rejects.toMatchObject(stopped(/Unruly\/bad\.spin was stopped/));
  expect([ended, await next]).toEqual([["other", "spin"], 2]);

  await Promise.all(cluster.names.map((name) => cluster.kill(name)));
  await startAll(cluster);
  expect([await bad.add(), await other.add()]).toEqual([3, 2]);
  for (const name of cluster.names) expect(cluster.log(name)).not.toContain("was ended");
});

it("a call that eats memory fails by name, and input past each limit is refused", async () => {
  const cluster = await deployedCluster(
    { hosts: 2, settings: ["object_memory_mib = 256", "call_limit_ms = 20000"] },
    UNRULY,
  );
  const client = await clientOf(cluster);
  const object = client.object(Unruly, "hungry");
  expect(await object.add()).toBe(1);
  await expect(object.gorge()).rejects.toMatchObject(stopped(/Unruly\/hungry\.gorge was stopped.*memory/));

  const refused = (code) => ({ code, outcome: "not-run" });
  await expect(object.keep(65 * MiB)).rejects.toMatchObject(refused("TOO_LARGE"));
  await expect(object.echo(new Uint8Array(4 * MiB + 1))).rejects.toMatchObject(refused("TOO_LARGE"));
  await expect(client.object(Unruly, "k".repeat(1025)).add()).rejects.toMatchObject(refused("TOO_LARGE"));
  const nested = (depth) => Array.from({ length: depth }).reduce((inner) => [inner], 0);
  await expect(object.echo(nested(101))).rejects.toMatchObject({
    outcome: "not-run",
    message: expect.stringContaining("100"),
  });

  expect(await object.echo(nested(100))).toEqual(nested(100));
  const largest = Buffer.alloc(4 * MiB - 16, "idps");
  expect(largest.equals(await object.echo(largest))).toBe(true);
  expect([await object.add(), await object.keep(1)]).toEqual([2, 1]);
  await agreement(cluster);
});
