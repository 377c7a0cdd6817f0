import { expect, it } from "vitest";
import { promised } from "../support/promised.js";
import { nextCheckpoint, QUICK_PACE, settle } from "../support/world.js";

const source = `
  export class Clock extends ReplicatedObject {
    state = [];
    set(delayMs, name, method = "ring") { return this.ctx.after(delayMs, method, name, Date.now()); }
    every(pattern, options) { return this.ctx.cron(pattern, "tick", options); }
    cancel(id) { this.ctx.cancel(id); }
    async cancelLate(id) { await this.ctx.service("nobody", { timeoutMs: 200 }).wait().catch(() => {}); this.cancel(id); }
    many(count) { for (let i = 0; i < count; i++) this.ctx.after(1e9 + i, "ring"); }
    private ring(name, setMs) { this.state.push([name, Date.now() - setMs]); }
    private tick() { this.state.push(new Date().toISOString().slice(5, 16)); }
    everyMany(count) { for (let i = 0; i < count; i++) this.ctx.cron((i % 60) + " " + Math.floor(i / 60) + " 18 * * *", "tick"); }
    slowly() { this.ctx.cron("* * * * * *", "slow"); }
    private async slow() { this.tick(); await this.ctx.service("nobody", { timeoutMs: 2500 }).wait().catch(() => {}); }
    rung() { return this.state; }
  }`;
const HOUR = 3_600_000;
const clocks = async (options) => {
  const made = await promised({ source, pace: QUICK_PACE, ...options });
  return { ...made, clock: made.a.object("Clock", "c") };
};

it("fires each timer once, in order and never early, across a failover and a full restart", async () => {
  const { clock, world, sleep, restartAll } = await clocks();
  const delays = [0, 100, 100, 300, 700, 1500];
  for (const [index, delayMs] of delays.entries()) await clock.set(delayMs, index);
  await sleep(250);
  world.sequencer.crash();
  await sleep(300);
  await restartAll(400);
  await sleep(1000);
  const rung = await clock.rung();
  expect(rung.map(([index]) => index)).toEqual([0, 1, 2, 3, 4, 5]);
  for (const [index, afterMs] of rung) expect(afterMs).toBeGreaterThanOrEqual(delays[index]);
  expect(rung[5][1]).toBeLessThan(1550);
});

it.each([HOUR, -HOUR])(
  "keeps a timer's delay when the clocks jump by %i ms, on a new sequencer too",
  async (jumpMs) => {
    const { clock, world, sleep } = await clocks();
    await clock.set(1000, "t");
    for (const host of world.hosts) host.wallOffsetMs += jumpMs;
    await sleep(100);
    world.sequencer.crash();
    await sleep(800);
    expect(await clock.rung()).toEqual([]);
    await sleep(150);
    expect(await clock.rung()).toHaveLength(1);
  },
);

it("does not run a timer that was cancelled when its call was already waiting", async () => {
  const { clock, world, restartAll } = await clocks();
  const id = await clock.set(50, "cancelled");
  await clock.set(50, "kept");
  await clock.cancelLate(id);
  await restartAll();
  settle(world);
  expect((await clock.rung()).map(([name]) => name)).toEqual(["kept"]);
});

it("runs a schedule once a day across a change of the clocks, and once for all that it missed", async () => {
  const { clock, world, advance, restartAll } = await clocks();
  await advance(Date.UTC(2030, 2, 30) - Date.UTC(2030, 0, 1));
  const id = await clock.every("30 2 * * *", { timeZone: "Europe/Oslo" });
  expect(await clock.every("30 2 * * *", { timeZone: "Europe/Oslo" })).toBe(id);
  await advance(60 * HOUR);
  for (const host of world.hosts) host.crash();
  await advance(72 * HOUR);
  await restartAll();
  await advance(24 * HOUR);
  await clock.cancel(id);
  await advance(48 * HOUR);
  expect(await clock.rung()).toEqual(["03-30T01:30", "03-31T01:00", "04-01T00:30", "04-04T12:00", "04-05T00:30"]);
});

it("puts nothing in the log for timers that are not due", async () => {
  const { clock, world } = await clocks({ voters: 1 });
  await clock.many(20_000);
  settle(world);
  const { ledger } = world.sequencer.kernel;
  const { position } = ledger;
  world.run(1000);
  expect([ledger.features.timers.all.size, ledger.position]).toEqual([20_000, position]);
});

it("refuses a bad delay, method, pattern, zone or option where it is given", async () => {
  const { clock } = await clocks({ voters: 1 });
  await expect(clock.set(-1)).rejects.toThrow("number of milliseconds");
  await expect(clock.set(1, "", "rnig")).rejects.toThrow('Clock has no method "rnig"');
  await expect(clock.every("every day")).rejects.toThrow("no cron pattern");
  await expect(clock.every("* * * * *", { timeZone: "Oslo" })).rejects.toThrow("no time zone");
  await expect(clock.every("* * * * *", { timezone: "UTC" })).rejects.toThrow("timeZone and args");
});

it("rings a timer on time while schedules are still being planned", async () => {
  const { clock, sleep, world } = await clocks({ voters: 1 });
  await clock.everyMany(300);
  await clock.set(10, "t");
  await sleep(30);
  expect(world.sequencer.kernel.duties.timerScheduler.restMs).toBe(0);
  expect(await clock.rung()).toHaveLength(1);
});

it("goes on with schedules after a clock was ahead for a moment", async () => {
  const { a, clock, world, sleep, advance, logged } = await clocks({ voters: 1 });
  await clock.every("* * * * * *");
  world.sequencer.wallOffsetMs += 24 * HOUR;
  await sleep(50);
  world.sequencer.wallOffsetMs -= 24 * HOUR;
  const later = a.object("Clock", "later");
  await later.every("* * * * * *");
  await advance(3000);
  expect([(await clock.rung()).length, (await later.rung()).length, logged(/clock was ahead/).length]).toEqual([
    4, 3, 1,
  ]);
});

it("does not repeat a run when the clock is set back across it", async () => {
  const { clock, world, advance } = await clocks({ voters: 1 });
  await clock.every("0 6 * * *");
  await advance(6.5 * HOUR);
  world.sequencer.wallOffsetMs -= HOUR;
  await advance(25 * HOUR);
  expect(await clock.rung()).toEqual(["01-01T06:00", "01-02T06:00"]);
});

it("skips a run while the last is unfinished or waits at a gate, across a restart too", async () => {
  const { a, b, clock, advance, restartAll, world } = await clocks({ voters: 1 });
  await clock.slowly();
  await advance(1000);
  nextCheckpoint(world);
  await restartAll();
  await advance(2900);
  expect(await clock.rung()).toHaveLength(2);

  const held = a.object("Clock", "held");
  await held.every("* * * * * *");
  await b.transaction((tx) =>
    tx
      .object("Clock", "held")
      .rung()
      .then(() => advance(3000)),
  );
  expect(await held.rung()).toHaveLength(1);
});
