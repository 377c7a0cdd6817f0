import { expect, it } from "vitest";
import { eventually, sharedCluster, statusOf } from "../../support/cluster.js";
import { Load } from "../../support/load.js";

// With fast timing, a busy test machine could cause an election of its own.
const shared = sharedCluster({ hosts: 3, timing: "relaxed" });

it("loses no call and holds no election when either LAN is cut", async () => {
  const cluster = shared();
  const load = await Load.start(cluster);
  const { sequencer, term } = await statusOf(cluster);
  const lansBecome = (lans: object) =>
    eventually(async () => expect((await statusOf(cluster)).hosts).toMatchObject(cluster.names.map(() => ({ lans }))));
  for (const lan of [0, 1]) {
    for (const name of cluster.names) await cluster.fault(name, { kind: "cut-lan", lan });
    await lansBecome(lan === 0 ? { a: "down", b: "up" } : { a: "up", b: "down" });
    await load.advance(500);
    for (const name of cluster.names) await cluster.fault(name, { kind: "heal" });
    await lansBecome({ a: "up", b: "up" });
  }
  await load.finish();
  expect(await statusOf(cluster)).toMatchObject({ sequencer, term });
});

it("hands the sequencer's role over on SIGTERM before it exits", async () => {
  const cluster = shared();
  const load = await Load.start(cluster, { key: "handover" });
  const leaving = await cluster.sequencer();
  cluster.signal(leaving, "SIGTERM");
  expect(await cluster.exited(leaving)).toEqual({ code: 0, signal: null });

  const heir = await cluster.sequencer();
  const lastWords = cluster.log(leaving).split("this host is now the sequencer").at(-1);
  expect(lastWords).toMatch(new RegExp(`the sequencer is ${heir}.*${leaving} has shut down`, "s"));
  await load.advance(100);
  await load.finish();
});
