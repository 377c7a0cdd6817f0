import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { deploy } from "../../client/admin/deploy.js";
import { checkPipeline } from "../../sim/checks/pipeline.js";
import { outcomeOf, workloadBundle } from "../../sim/workloads/calls.js";
import { Device, WORKERS } from "../../sim/workloads/pipeline-objects.js";
import { clientOf, eventually, newCluster, startAll } from "../support/cluster.js";
import { runExample } from "../support/example.js";

test("every timer, event, job and service call happens once, across kills, upgrades and a full restart", async () => {
  const cluster = await startAll(await newCluster({ hosts: 3 }));
  await deploy(cluster.loaded, workloadBundle());
  const [client, other] = [await clientOf(cluster), await clientOf(cluster, { host: "h2" })];
  const device = new Device();
  const methods = { apply: (call, id) => device.apply(call, id) };
  const server = await client.serve("device", methods);
  await other.serve("device", methods);
  await Promise.all([
    ...WORKERS.map((key) => client.object("Worker", key).start()),
    client.object("Foreman", "foreman").start(),
  ]);
  const followed = [];
  const events = await other.subscribe("orders");
  void (async () => {
    for await (const { value } of events) followed.push(value);
  })();

  const orders = [];
  let running = true;
  const ordering = (async () => {
    for (; running; await sleep(15)) {
      const order = { id: orders.length + 1, outcome: "unknown" };
      orders.push(order);
      const error = await client
        .object("Planner", "planner")
        .plan((order.id * 37) % 900, order.id)
        .catch((failure) => failure);
      order.outcome = outcomeOf({ done: true, error });
    }
  })();
  const goesOn = async () => {
    const count = device.applied.length + 15;
    await eventually(() => expect(device.applied.length).toBeGreaterThan(count));
  };
  for (const [round, names] of [["h1"], ["h2"], cluster.names, ["h3"]].entries()) {
    await goesOn();
    const upgraded = deploy(cluster.loaded, workloadBundle([], 2 + round), 60_000);
    await Promise.all(names.map((name) => cluster.kill(name)));
    if (names.length === 1) await goesOn();
    await Promise.all([startAll(cluster), upgraded]);
    if (round === 1) await server.close();
  }
  running = false;
  await ordering;

  const read = async (type, key) => (await client.inspect(type, key)) as Record<string, number[]>;
  await eventually(async () => {
    const done = (await Promise.all(WORKERS.map((key) => read("Worker", key)))).flatMap((state) => state.done);
    const [{ fired }, { heard }, { noted }] = [
      await read("Planner", "planner"),
      await read("Foreman", "foreman"),
      await read("Tally", "tally"),
    ];
    checkPipeline({ orders, fired, heard, followed, done, noted, applied: device.applied });
    expect(await client.list("Errand")).toEqual([]);
  });
  expect(device.applied.length).toBeGreaterThan(100);

  await cluster.deploy("examples/plant/plant.ts");
  expect(await runExample("examples/plant/run.ts", cluster.loaded.path)).toMatch(/Command 1: .*Report: .*Mixer\//s);
});
