import { describe, expect, it } from "vitest";
import type { LocalCluster } from "../../../cli/local/cluster.js";
import { DELIVERY_FAULTS, type DeliveryFault } from "../../../protocol/faults.js";
import { agreement, eventually, followerOf, sharedCluster, startAll, statusOf } from "../../support/cluster.js";
import { Load } from "../../support/load.js";
import { HastyJournal } from "../../support/objects.js";

async function spoilDelivery(cluster: LocalCluster, victim: string, kind: DeliveryFault): Promise<void> {
  const loads = await Promise.all([
    Load.start(cluster, { key: kind, hosts: [victim] }),
    Load.start(cluster, { key: kind, hosts: [victim], type: HastyJournal }),
  ]);
  const { position, noticesNeeded } = await cluster.report(victim);
  await cluster.fault(victim, { kind });
  await eventually(() => expect(cluster.isRunning(victim)).toBe(false));
  expect(await cluster.exited(victim)).toEqual({ code: 70, signal: null });

  const healthy = cluster.names.filter((name) => name !== victim);
  const [, names = "", at] = /fail-stopped: accused by (.+) at position (\d+)/.exec(cluster.log(victim)) ?? [];
  const accusers = new Set(names.split(", "));
  expect(healthy).toEqual(expect.arrayContaining([...accusers]));
  expect(accusers.size).toBeGreaterThanOrEqual(noticesNeeded);
  expect(Number(at)).toBeGreaterThan(position);

  for (const load of loads) await load.advance(30);
  for (const load of loads) await load.finish();
  expect(cluster.names.filter((name) => cluster.isRunning(name))).toEqual(healthy);
  const { hosts } = await statusOf(cluster);
  expect(hosts.find(({ name }) => name === victim)).toMatchObject({ state: "stopped", position: null, checksum: null });
  await agreement(await startAll(cluster));
}

// Between them, the two sizes try each fault on a sequencer and on a follower.
describe.each([
  { hosts: 3, turn: 0 },
  { hosts: 5, turn: 1 },
])("with $hosts hosts", ({ hosts, turn }) => {
  const shared = sharedCluster({ hosts });
  const cases = DELIVERY_FAULTS.map((kind, index) => [kind, index % 2 === turn ? "sequencer" : "follower"] as const);

  it.each(cases)("%s makes a %s exit with 70, mislead nobody, and rejoin", async (kind, who) => {
    const cluster = shared();
    expect((await statusOf(cluster)).noticesNeeded).toBe((hosts + 1) / 2);
    await spoilDelivery(cluster, await (who === "sequencer" ? cluster.sequencer() : followerOf(cluster)), kind);
  });
});
