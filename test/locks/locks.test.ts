import { expect, it } from "vitest";
import { failureOf, promised } from "../support/promised.js";
import { QUICK_PACE } from "../support/world.js";

it("serves waiters in order, shared ones together, and lets no reader pass a waiting writer", async () => {
  const { a, b, sleep } = await promised();
  const first = await a.lock("x", { mode: "shared" });
  const log = [];
  const waiters = ["exclusive", "shared", "shared", "exclusive"].map(async (mode, index) => {
    const lock = await b.lock("x", { mode });
    log.push(`+${index}`);
    await sleep(20 + index);
    log.push(`-${index}`);
    await lock.release();
    return lock.token;
  });
  await sleep(50);
  expect([log, await a.tryLock("x", { mode: "shared" })]).toEqual([[], undefined]);
  await Promise.all([first.release(), first.release()]);
  const tokens = [first.token, ...(await Promise.all(waiters))];
  expect(log.join(" ")).toBe("+0 -0 +1 +2 -1 -2 +3 -3");
  for (const [index, token] of tokens.slice(1).entries()) expect(token).toBeGreaterThan(tokens[index]);
  expect(first.signal.aborted).toBe(false);
});

it("leaves nothing behind of a wait that timed out, was aborted or did not wait", async () => {
  const { a, b, world, sleep } = await promised();
  const held = await a.lock("x");
  const stop = new AbortController();
  const errors = [
    b.lock(["y", "x"], { timeoutMs: 100 }),
    b.lock("x", { signal: stop.signal }),
    b.lock("x", { timeoutMs: 0 }),
  ].map(failureOf);
  await sleep(50);
  stop.abort();
  expect(await Promise.all(errors)).toMatchObject(
    ["TIMEOUT", "ABORTED", "TIMEOUT"].map((code) => ({ code, outcome: "not-run" })),
  );
  await held.release();
  await sleep(20);
  const { locks } = world.sequencer.kernel.ledger.directory;
  expect([locks.resources.size, locks.owners.size, locks.waits.graph.size]).toEqual([0, 0, 0]);
});

it("takes several names at once, in whatever order they are given", async () => {
  const { a, b } = await promised();
  const names = [
    ["x", "y", "x"],
    ["y", "z"],
    ["z", "x"],
  ];
  const busy = new Set();
  await Promise.all(
    Array.from({ length: 30 }, async (_, index) => {
      await using lock = await [a, b][index % 2].lock(names[index % 3]);
      for (const name of lock.names) expect(busy.has(name)).toBe(false);
      for (const name of lock.names) busy.add(name);
      await a.object("Register", "r").read();
      for (const name of lock.names) busy.delete(name);
    }),
  );
});

it("upgrades one of two shared holders, and refuses the other with the cycle", async () => {
  const { a, b } = await promised();
  const [one, two] = [await a.lock("x", { mode: "shared" }), await b.lock("x", { mode: "shared" })];
  const upgraded = one.upgrade();
  await expect(two.upgrade()).rejects.toMatchObject({
    code: "DEADLOCK",
    message: expect.stringMatching(/lock \d+.* -> lock \d+.* -> /),
  });
  expect([two.mode, two.signal.aborted]).toEqual(["shared", false]);
  await two.release();
  await upgraded;
  expect(one.mode).toBe("exclusive");
  expect(one.token).toBeGreaterThan(two.token);
});

it("aborts a cut-off holder's signal before the next is granted, and tells that one", async () => {
  const { connect, b, sleep } = await promised();
  const a = await connect({ leaseMs: 1000 });
  const held = await a.lock("x");
  const { signal } = held;
  await sleep(2500);
  expect(signal.aborted).toBe(false);
  a.cable.isCut = true;
  const next = await b.lock("x");
  expect([signal.reason.code, next.abandoned]).toEqual(["LOCK_LOST", true]);
  await Promise.all([held.release(), next.release()]);
  expect((await b.lock("x")).abandoned).toBe(false);
});

it("never tells a waiter of a grant that came when its lease had ended", async () => {
  const { connect, a, b, sleep } = await promised();
  const waiter = await connect({ leaseMs: 1000 });
  const held = await a.lock("x");
  const told = failureOf(waiter.lock("x"));
  await sleep(50);
  waiter.cable.isCut = true;
  await held.release();
  await b.lock("x");
  waiter.cable.isCut = false;
  expect(await told).toMatchObject({ code: "SESSION_EXPIRED" });
  expect(await waiter.tryLock("y")).toBeDefined();
});

it("keeps holders, queues and growing tokens through failover, power loss and a clock set back", async () => {
  const { a, b, world, sleep, restartAll } = await promised({ pace: QUICK_PACE });
  const held = await a.lock("x");
  const waiting = b.lock("x");
  await a.object("Register", "r").write(2);
  await sleep(500);
  world.sequencer.crash();
  for (const host of world.members) host.wallOffsetMs = -3_600_000;
  await sleep(200);
  await restartAll(300);
  expect(held.signal.aborted).toBe(false);
  await held.release();
  expect((await waiting).token).toBeGreaterThan(held.token);
});

it("serves more waiters than a client's window holds, and frees a closed client's locks at once", async () => {
  const { a, b } = await promised();
  const held = await b.lock("x");
  const waiting = Array.from({ length: 5000 }, () => a.lock("x", { mode: "shared" }));
  await b.close();
  expect(held.signal.reason.code).toBe("CLOSED");
  expect(new Set((await Promise.all(waiting)).map(({ token }) => token)).size).toBe(5000);
});

it.each([
  ["", {}, /needs a name/],
  [[], {}, /from 1 to 1000/],
  [5, {}, /must be a string/],
  ["x".repeat(1025), {}, /limit is 1024/],
  ["x", { mode: "read" }, /"exclusive" or "shared"/],
  ["x", { timeoutMs: -1 }, /timeoutMs/],
  ["x", "shared", /must be an object/],
])("refuses bad input (%#)", async (names, options, message) => {
  const { a } = await promised({ voters: 1 });
  await expect(a.lock(names, options)).rejects.toThrow(message);
});
