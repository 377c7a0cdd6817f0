import { expect, it } from "vitest";
import { A, C } from "../support/chain.js";
import { idps, output } from "../support/cli.js";
import { agreement, CHAIN, clientOf, eventually, sharedCluster, statusOf } from "../support/cluster.js";
import { Load } from "../support/load.js";
import { Counter, HastyCounter } from "../support/objects.js";

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

const shared = sharedCluster({ hosts: 3 });

it("runs each link of A -> B1..B3 -> C1..C2 once, also when a host dies", async () => {
  const cluster = shared();
  await cluster.deploy(CHAIN);
  const client = await clientOf(cluster);
  const replicas = async () => (await statusOf(cluster)).hosts.reduce((sum, host) => sum + (host.replicas ?? 0), 0);
  const before = await replicas();
  expect(await client.object(A, "0").run(0)).toBe(0);
  await eventually(async () => expect(await replicas()).toBe(before + 1 + 3 + 2));

  // Enough chains that the host which dies has some of the only replicas of A.
  const keys = upTo(12).map(String);
  const chains = keys.map((key) => upTo(20).map(() => client.object(A, key).run(1)));
  await chains[0]?.[2];
  await cluster.kill("h1");
  expect(await Promise.all(chains.map((calls) => Promise.all(calls)))).toEqual(keys.map(() => upTo(20)));
  expect(await Promise.all(keys.map((key) => client.object(C, key).add(0)))).toEqual(keys.map(() => 20));
});

it("with 2 of 3, never believes a wrong replica, names and rebuilds it, and answers with a host frozen", async () => {
  const cluster = shared();
  const client = await clientOf(cluster, { host: "h2" });
  const [direct, relay] = [client.object(Counter, "direct"), client.object(Counter, "relay")];
  await output(idps(cluster, "fault h2 wrong-result"));
  for (const count of upTo(30)) expect([await direct.add(1), await relay.forward("far", 1)]).toEqual([count, count]);

  await eventually(async () => expect((await statusOf(cluster)).outvotedCount).toBeGreaterThan(0));
  expect(new Set((await statusOf(cluster)).outvoted.map(({ host }) => host))).toEqual(new Set(["h2"]));
  expect(await output(idps(cluster, "status --timeout 30"))).toMatch(/The replica of Counter\/\w+ on h2 was outvoted/);
  await eventually(() => expect(cluster.log("h1")).toContain("on h2 was outvoted and is being rebuilt"));

  // From here on every answer needs the rebuilt replica.
  await output(idps(cluster, "fault h2 heal"));
  const load = await Load.start(cluster);
  cluster.signal("h1", "SIGSTOP");
  expect([await direct.add(1), await relay.forward("far", 1)]).toEqual([31, 31]);
  await load.advance(300);
  await load.finish();
  cluster.signal("h1", "SIGCONT");
  await agreement(cluster);
});

it("with valid count 1, takes the first answer where 2 of 3 finds no agreement", async () => {
  const cluster = shared();
  const client = await clientOf(cluster);
  // Each host adds its own id to a number, so no two replicas agree.
  for (const name of cluster.names) await cluster.fault(name, { kind: "wrong-result" });
  expect([101, 102, 103]).toContain(await client.object(HastyCounter, "x").add(100));
  await expect(client.object(Counter, "x").add(100)).rejects.toMatchObject({ code: "NO_AGREEMENT" });
});
