import { expect, it } from "vitest";
import { failureOf, promised } from "./promised.js";
import { nextCheckpoint, QUICK_PACE } from "./support.js";

const source = `
  export class Ear extends ReplicatedObject {
    listen() { this.ctx.subscribe("t", "hear"); this.ctx.provide("c", "hear", { bid: "hear" }); }
    hear() { return 0; }
  }`;

it("keeps one copy of an event or a job for all objects, and refuses one too large for so many", async () => {
  const { a, world } = await promised({ source, voters: 1 });
  await Promise.all(Array.from({ length: 300 }, (_, key) => a.object("Ear", `${key}`).listen()));
  await a.publish("t", 1);
  await a.offer("c", 1);
  const objects = [...world.sequencer.kernel.ledger.directory.objects.values()];
  expect([2, 3].map((number) => new Set(objects.map((object) => object.callAt(number).body)).size)).toEqual([1, 1]);
  const large = new Uint8Array(3_600_000);
  const refusal = { code: "TOO_LARGE", outcome: "not-run", message: expect.stringContaining("300 objects") };
  expect([await failureOf(a.publish("t", large)), await failureOf(a.offer("c", large))]).toMatchObject([
    refusal,
    refusal,
  ]);
});

it("removes the topic that has gone longest without an event, and tells its subscribers", async () => {
  const { a, world, restartAll } = await promised({ source, voters: 1, pace: QUICK_PACE });
  const topics = () => world.sequencer.kernel.ledger.directory.topics;
  for (const name of ["busy", "idle", "busy"]) await a.publish(name, 1);
  const events = await a.subscribe("idle");
  await a.object("Ear", "e").hear();
  nextCheckpoint(world);
  await restartAll();
  topics().capacity = 2;
  await a.publish("new", 1);
  expect([...topics().byName.keys()]).toEqual(["busy", "new"]);
  expect(await a.publish("idle", 2)).toBe(1);
  await expect(events.next()).rejects.toThrow("removed to make room");
  await a.object("Ear", "e").hear();
  const keys = [...nextCheckpoint(world).keys()];
  expect(keys.filter((key) => /^(topic|event)\//.test(key))).toHaveLength(4);
});
