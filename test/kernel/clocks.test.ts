import { describe, expect, it } from "vitest";
import { NO_BYTES, Writer } from "../../dist/core/bytes.js";
import { callBody, objectAddress } from "../../dist/objects/call-format.js";
import { KEPT_MS } from "../../dist/objects/idempotency/receipts.js";
import { Op } from "../../dist/protocol/requests.js";
import { EPOCH_MS } from "../../dist/sim/world/host.js";
import { promised } from "../support/promised.js";
import { nextCheckpoint, QUICK_PACE } from "../support/world.js";

const source = `
  export class Clock extends ReplicatedObject {
    state = [];
    now() { return Date.now(); }
    note(what) { return this.state.push(what); }
    plan(delayMs) { this.ctx.after(delayMs, "note", "timer"); }
    every(pattern) { this.ctx.cron(pattern, "tick"); }
    private tick() { this.note("schedule"); }
    notes() { return this.state; }
  }`;
const DECADE = 3652 * 86_400_000;
const locks = [
  { match: "quorum", strategy: "quorum", hosts: [1, 2] },
  { match: "ring", strategy: "ring", hosts: [] },
];

async function clocks(options) {
  const made = await promised({ source, pace: QUICK_PACE, config: { locks, leaseMs: 800 }, ...options });
  const { world, a, driver } = made;
  const clock = a.object("Clock", "c");
  const trueMs = () => EPOCH_MS + world.scheduler.nowMs;
  const tokens = async () => {
    const all = [];
    for (const name of ["ordered", "quorum", "ring"]) {
      const lock = await a.lock(name);
      all.push(lock.token);
      await lock.release();
    }
    return all;
  };
  const keyed = async (key) => {
    const head = new Writer().string(key).raw(objectAddress("Clock", "keyed")).finish();
    const pending = made.client.request(Op.callKeyed, head, callBody("note", [key]));
    await driver.until(() => pending.done);
    return pending.value;
  };
  const warnings = () => world.hosts.flatMap(({ kernel }) => kernel?.admin.report().warnings ?? []);
  return {
    ...made,
    clock,
    trueMs,
    tokens,
    keyed,
    warnings,
    errorMs: async () => Math.abs((await clock.now()) - trueMs()),
  };
}

describe.each([2, 3, 5])("among %i hosts", (voters) => {
  it.each([DECADE, -DECADE])("the sequencer's clock, off by %i ms, moves nothing, and is named", async (offMs) => {
    const { world, clock, sleep, restartAll, errorMs, trueMs, tokens, keyed, warnings, logged } = await clocks({
      voters,
    });
    const { sequencer } = world;
    await clock.plan(3_600_000);
    await clock.every("0 6 * * *");
    await keyed("once");
    sequencer.wallOffsetMs = offMs;
    await sleep(2700);
    expect(await errorMs()).toBeLessThan(100);
    expect(warnings().map(({ problem }) => problem)).toEqual([expect.stringMatching(`${sequencer.name} is 10 years`)]);
    expect(logged(/The clock of/)).toHaveLength(1);

    await restartAll(100);
    expect(await errorMs()).toBeLessThan(100);
    for (const token of await tokens()) expect(Math.abs(Number(token / 1000n) - trueMs())).toBeLessThan(10_000);
    expect([await keyed("once"), await clock.notes()]).toEqual([1, []]);
    sequencer.wallOffsetMs = 0;
    await sleep(100);
    expect(warnings()).toEqual([]);
  });
});

it("two hosts of three that start with different clocks go on from the log's time", async () => {
  const { world, errorMs } = await clocks();
  for (const host of world.hosts) host.crash(true);
  world.hosts[0].wallOffsetMs = DECADE;
  for (const host of world.hosts.slice(0, 2)) host.start();
  expect(await errorMs()).toBeLessThan(100);
});

it("a sharer that has heard no other clock gives no token from its own", async () => {
  const { world, a, sleep, trueMs } = await clocks();
  const [odd] = world.hosts;
  odd.crash(true);
  odd.wallOffsetMs = DECADE;
  const mend = world.network.part([1], [2, 3]);
  odd.start();
  const asked = a.lock("quorum");
  await sleep(2000);
  mend();
  expect(Math.abs(Number((await asked).token / 1000n) - trueMs())).toBeLessThan(10_000);
});

it("a host that was frozen finds no fault with its clock", async () => {
  const { world, sleep, followers, logged } = await clocks();
  const [host] = followers();
  await sleep(800);
  host.freeze();
  await sleep(5000);
  host.thaw();
  await sleep(3000);
  expect([logged(/The clock of/), world.order.terms]).toEqual([[], 1]);
});

it("after all clocks were ahead it says so, and a reset brings time back while tokens grow", async () => {
  const { world, driver, clock, sleep, advance, restartAll, errorMs, tokens, keyed, warnings, logged } = await clocks();
  for (const host of world.hosts) host.wallOffsetMs = DECADE;
  await sleep(100);
  expect(logged(/clocks have jumped 10 years ahead/)).toHaveLength(3);
  await restartAll();
  await keyed("old");
  await clock.plan(4000);
  const seen = [await tokens()];
  for (const host of world.hosts) host.wallOffsetMs = 0;
  await sleep(1100);
  expect(await errorMs()).toBeGreaterThan(DECADE / 2);
  expect(warnings()).toEqual([expect.objectContaining({ level: "fault", mend: expect.stringMatching("reset-time") })]);
  expect(logged(/log's time is 10 years ahead/)).toHaveLength(1);

  await driver.until(() => world.sequencer.kernel.time.resetLog() === "done");
  expect([(await errorMs()) < 100, warnings()]).toEqual([true, []]);
  seen.push(await tokens());
  await clock.now();
  const records = nextCheckpoint(world);
  await restartAll();
  await sleep(4000);
  seen.push(await tokens());
  expect([await clock.notes(), await keyed("old"), (await errorMs()) < 100]).toEqual([["timer"], 1, true]);
  await advance(KEPT_MS + 1000);
  expect(await keyed("old")).toBe(2);

  const restored = await clocks({ seed: 2, isEmpty: true });
  const backup = new Writer().uint(1);
  for (const [key, value] of records) backup.string(key).bytes(value);
  for (const op of [Op.restoreBegin, Op.restoreRecords, Op.restoreEnd]) {
    const pending = restored.client.request(op, NO_BYTES, op === Op.restoreRecords ? backup.finish() : Buffer.of(1));
    await restored.driver.until(() => pending.done);
    expect(pending.error).toBeUndefined();
  }
  await restored.sleep(15_000);
  await restored.restartAll();
  const afterRestore = await restored.tokens();
  for (const [index, later] of [seen[1], seen[2], afterRestore].entries())
    for (const [kind, token] of later.entries()) expect(token).toBeGreaterThan(seen[index % 2][kind]);
});
