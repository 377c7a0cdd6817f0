import { expect, it, onTestFinished, vi } from "vitest";
import { Cluster } from "../../dist/client/cluster.js";
import { Neighbours } from "../../dist/locks/tree/neighbours.js";
import { Driver } from "../../dist/sim/testing/driver.js";
import { World } from "../../dist/sim/world/world.js";

/** Groups need no objects and no second host, and both would only make these tests slower. */
async function promised(pace = {}) {
  const world = new World({ seed: 1, voters: 1, lans: 1, pace });
  world.startAll();
  const driver = new Driver(world);
  onTestFinished(() => driver.stop());
  const connect = async (settings = {}) => {
    const cable = { isCut: false };
    return Object.assign(new Cluster(await driver.connect(settings, () => cable.isCut)), { cable });
  };
  return { driver, connect, a: await connect(), b: await connect(), sleep: (ms) => driver.sleep(ms) };
}

const failureOf = (promise) => promise.catch((error) => error);

/** A member whose state is the list of the values that were sent with the floor. */
async function join(client, as, options = {}) {
  const seen = { lines: [] };
  const group = await client.group("class", {
    as,
    onMessage: ({ value, hasFloor }) => hasFloor && seen.lines.push(value),
    snapshot: () => seen.lines,
    restore: (lines) => Object.assign(seen, { lines }),
    ...options,
  });
  return Object.assign(group, { seen });
}

it("shares a floor, shows its holder, and gives a late joiner the state", async () => {
  const { a, b, driver, sleep } = await promised();
  const [first, second] = [await join(a, "first"), await join(b, "second")];
  await first.send("out of turn");
  const floor = await second.acquire();
  await second.send(new Set([1n]));
  const late = await join(a, "late");
  expect(late.members.map(({ name }) => name)).toEqual(["first", "second", "late"]);
  expect([first, second, late].map(({ holder }) => holder)).toEqual(Array(3).fill(second.self));

  const before = driver.world.scheduler.nowMs;
  expect(await late.tryAcquire()).toBeUndefined();
  expect(await failureOf(late.acquire({ timeoutMs: 0 }))).toMatchObject({ code: "TIMEOUT" });
  expect(driver.world.scheduler.nowMs).toBe(before);

  const stop = new AbortController();
  const aborted = failureOf(first.acquire({ signal: stop.signal }));
  expect(await failureOf(late.acquire({ timeoutMs: 20 }))).toMatchObject({ code: "TIMEOUT", outcome: "not-run" });
  stop.abort();
  expect(await aborted).toMatchObject({ code: "ABORTED", outcome: "not-run" });
  void second.send("last words");
  await floor.release();
  await floor.release();
  await sleep(5);
  expect([floor.signal.aborted, late.holder]).toEqual([false, undefined]);
  expect([first, second, late].map(({ seen }) => seen.lines)).toEqual(Array(3).fill([new Set([1n]), "last words"]));

  const tries = await Promise.all([second.tryAcquire(), late.tryAcquire()]);
  expect(tries.filter(Boolean).map(({ token }) => token > floor.token)).toEqual([true]);
});

it("lets a root leave with its messages delivered and the floor released", async () => {
  const { a, b } = await promised();
  const [root, other] = [await join(a, "root"), await join(b, "other")];
  const floor = await root.acquire();
  const next = other.acquire();
  void root.send("goodbye");
  await a.close();
  expect([floor.signal.reason.code, root.signal.reason.code]).toEqual(["CLOSED", "CLOSED"]);
  expect([(await next).abandoned, other.seen.lines]).toEqual([false, ["goodbye"]]);
  expect(await failureOf(root.send(1))).toMatchObject({ code: "CLOSED", outcome: "not-run" });
});

it("does not call the floor abandoned when a root's leaving overtakes its release", async () => {
  const { a, b, driver } = await promised();
  const [root, other] = [await join(a, "root"), await join(b, "other")];
  await root.acquire();
  const next = other.acquire();
  await other.send("after the request");
  const { send } = Neighbours.prototype;
  const slow = vi.spyOn(Neighbours.prototype, "send").mockImplementation(function (link, packet) {
    driver.world.scheduler.after(100, () => send.call(this, link, packet));
  });
  onTestFinished(() => slow.mockRestore());
  await root.leave();
  expect((await next).abandoned).toBe(false);
});

it("aborts the signal of a holder that is cut off before the next is granted", async () => {
  const { a, connect } = await promised();
  const client = await connect({ leaseMs: 500 });
  const [stayer, holder] = [await join(a, "stayer"), await join(client, "holder")];
  const floor = await holder.acquire();
  const events = [];
  floor.signal.addEventListener("abort", () => events.push(floor.signal.reason.code));
  client.cable.isCut = true;
  const sent = failureOf(holder.send("unheard"));
  events.push((await stayer.acquire()).abandoned);
  expect(events).toEqual(["LOCK_LOST", true]);
  expect(await sent).toMatchObject({ code: "LOCK_LOST", outcome: "unknown" });
  await floor.release();
  expect(stayer.members).toEqual([stayer.self]);
});

it("keeps the member list in checkpoints, through a restart of the cluster", async () => {
  const { a, b, driver } = await promised({ roundWeight: 1000, roundMs: 100, quietMs: 20 });
  const [host] = driver.world.hosts;
  const members = [await join(a, "first"), await join(b, "second")];
  const floor = await members[1].acquire();
  const { position } = host.kernel.ledger;
  // With no object to save, only a long log brings a checkpoint.
  await a.publish("work", new Uint8Array(300_000));
  await driver.until(
    () => host.kernel.checkpoints.store.certified.position > position && host.kernel.checkpoints.store.idle,
  );
  host.crash(true);
  host.start();
  const late = await join(a, "late");
  expect([late.members.length, late.holder?.name, floor.signal.aborted]).toEqual([3, "second", false]);
  await Promise.all([...members, late].map((member) => member.leave()));
  await driver.until(() => host.kernel.ledger.groups.views.size === 0);
});

it("refuses bad input, and puts out only the member whose hook fails", async () => {
  const { a, b } = await promised();
  const refusals = [
    [() => a.group(""), /needs a name/],
    [() => a.group("g", null), /must be an object/],
    [() => a.group("g", { as: "" }), /1 to 100 characters/],
    [() => a.group("g", { stallMs: 5 }), /from 1000/],
    [() => a.group("g", { onMessage: 1 }), /must be a function/],
    [() => a.group("g", { snapshot() {} }), /both snapshot and restore/],
    [() => a.group("g", { signal: AbortSignal.abort() }), /aborted/],
  ];
  for (const [call, message] of refusals) await expect(call()).rejects.toThrow(message);

  const root = await join(a, "root", { snapshot: () => Symbol() });
  await expect(join(b, "late")).rejects.toThrow(/snapshot hook gave no state/);
  await expect(root.send(() => {})).rejects.toMatchObject({ code: "BAD_VALUE" });
  await expect(root.send(new Uint8Array(2 ** 20))).rejects.toMatchObject({ code: "TOO_LARGE" });
  await expect(root.acquire({ timeoutMs: -1 })).rejects.toMatchObject({ code: "BAD_INPUT" });

  const cause = new Error("broken");
  const onMessage = () => {
    throw cause;
  };
  const frail = await b.group("class", { onMessage });
  await expect(frail.send(1)).rejects.toMatchObject({ outcome: "unknown" });
  expect(frail.signal.reason.cause).toBe(cause);
  expect(await root.send(2)).toBe(2);
});

it("treats an async hook that rejects as one that throws", async () => {
  const { a, b } = await promised();
  const broken = () => Promise.reject(new Error("broken"));
  const root = await join(a, "root", { snapshot: broken });
  await expect(join(b, "late")).rejects.toThrow(/cannot be async/);
  const frail = await b.group("class", { onMessage: broken });
  await failureOf(frail.send(1));
  await root.send(2);
  expect(frail.signal.reason?.message).toMatch(/onMessage hook threw: broken/);
});
