import { expect, it } from "vitest";
import { failureOf, promised } from "./promised.js";
import { objectOn, QUICK_PACE } from "./support.js";

const source = `
  export class Sensor extends ReplicatedObject {
    state = 0;
    start() { this.ctx.after(50, "start"); this.ctx.subscribe("t", "set"); this.ctx.provide("c", "set"); }
    async poll() { await this.ctx.service("nobody", { timeoutMs: 100 }).x().catch(() => {}); this.start(); await this.ctx.service("nobody", { timeoutMs: 300 }).x().catch(() => {}); }
    set(value) { this.state = value; }
  }`;

it("drops the timers, events and bids that wait at a gate behind a deletion", async () => {
  const { a, b, sleep, world } = await promised({ source, voters: 1, pace: QUICK_PACE });
  await a.object("Sensor", "s").start();
  const hold = (ms) =>
    b.transaction((tx) =>
      tx
        .object("Sensor", "s")
        .set(1)
        .then(() => sleep(ms)),
    );
  const first = hold(100);
  await sleep(10);
  const gone = a.delete("Sensor", "s");
  await sleep(10);
  // It keeps the gate shut until after the deletion has ended.
  const second = failureOf(
    b.transaction(async (tx) => {
      await tx.object("Sensor", "s").set(2);
      await sleep(50);
      throw new Error("undone");
    }),
  );
  await sleep(10);
  await a.publish("t", 3);
  const offer = failureOf(a.offer("c", 4, { timeoutMs: 300 }));
  await Promise.all([first, second]);
  expect([await gone, (await offer).code, await a.list()]).toEqual([true, "NO_TAKER", []]);
  expect(objectOn(world.sequencer, "Sensor/s")?.heldWeight ?? 0).toBe(0);
});

it("drops what a call ahead of a deletion sets up, across a restart too", async () => {
  const { a, sleep, restartAll, world } = await promised({ source, voters: 1, pace: QUICK_PACE });
  const polled = a.object("Sensor", "s").poll();
  const gone = a.delete("Sensor", "s");
  await sleep(130);
  await restartAll();
  expect(objectOn(world.sequencer, "Sensor/s").isLeaving).toBe(true);
  await a.publish("t", 1);
  await Promise.all([polled, gone]);
  await sleep(100);
  expect(await a.list()).toEqual([]);
  await a.object("Sensor", "s").start();
  await a.publish("t", 2);
  expect(await a.inspect("Sensor", "s")).toBe(2);
});

it("frees a large state that is deleted during a save, and lists no object for being inspected", async () => {
  const { a, driver, sleep, world } = await promised({ source, voters: 1, pace: QUICK_PACE });
  const { directory } = world.sequencer.kernel.ledger;
  world.sequencer.laneMs = 10;
  await a.object("Sensor", "s").set("x".repeat(100_000));
  await driver.until(() => directory.saving.size > 0);
  await a.delete("Sensor", "s");
  const [inspected, listed] = await Promise.all([failureOf(a.inspect("Sensor", "s")), a.list()]);
  await sleep(400);
  expect([inspected.code, listed, directory.objects.size]).toEqual(["NOT_FOUND", [], 0]);
});
