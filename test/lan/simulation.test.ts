import { expect, it } from "vitest";
import { Random } from "../../core/random.js";
import { Scheduler } from "../../sim/world/scheduler.js";
import { numbered, trio } from "./harness.js";

it("runs events by time, and in the order they were added among equal times", () => {
  const random = new Random(1);
  const scheduler = new Scheduler();
  const events = Array.from({ length: 500 }, (_, order) => ({ order, atMs: random.below(20) }));
  const ran: typeof events = [];
  for (const { order, atMs } of events) scheduler.after(atMs, () => ran.push({ order, atMs: scheduler.nowMs }));
  expect(scheduler.runUntil(100, () => ran.length === 7)).toBe(true);
  expect(ran).toHaveLength(7);
  expect(scheduler.runUntil(100)).toBe(false);
  expect(ran).toEqual(events.toSorted((a, b) => a.atMs - b.atMs));
  expect(scheduler.nowMs).toBe(100);
});

it("repeats a run exactly from its seed", () => {
  const run = (seed: number) => {
    const { world, network, a, b } = trio({ seed });
    network.setFaults("all", { loss: 0.3, duplication: 0.1, corruption: 0.1, jitterMs: 2 });
    a.lan.broadcast(numbered(1, 100_000));
    world.run(300);
    return [network.sentBytes(1), b.lan.report()];
  };
  expect(run(5)).toEqual(run(5));
  expect(run(5)).not.toEqual(run(6));
});
