import { describe, expect, it } from "vitest";
import { Internal, internalBody } from "../../dist/objects/call-format.js";
import { ObjectLogger } from "../../dist/objects/replicas/object-logger.js";
import { thrownResult } from "../../dist/objects/result.js";
import { HOST_DEPENDENT } from "../../dist/sim/world/host.js";
import { failureOf, latch, promised } from "../support/promised.js";
import { cluster, failure, nextCheckpoint, objectOn, QUICK_PACE, settle } from "../support/world.js";

const source = `
  export class Node extends ReplicatedObject {
    state = [];
    note(...what) { this.state.push(what.length === 1 ? what[0] : what); }
    notes() { return this.state; }
    say(topic, ...values) { for (const value of values) this.ctx.publish(topic, value); }
    flood(count) { for (let i = 0; i < count; i++) this.ctx.publish("big", "x".repeat(1e6)); }
    listen(topic) { this.ctx.subscribe(topic, "heard"); }
    deafen(topic) { this.ctx.unsubscribe(topic); }
    private heard(value, { position }) { this.note(position + ":" + value); }
    tell(key, method, value) { this.ctx.send(Node, key)[method](value); }
    async both(key) { this.ctx.send(Node, key).note("sent"); await this.ctx.object(Node, key).note("called"); }
    fail() { console.log("about to", { fail: true }); throw new RangeError("no"); }
    spoil() { this.ctx.publish("t", "spoilt"); this.state.push(() => {}); }
  }`;
const nodes = async (options) => {
  const made = await promised({ source, ...options });
  return { ...made, node: (key) => made.a.object("Node", key) };
};

async function take(events, count) {
  const values = [];
  while (values.length < count) values.push((await events.next()).value.value);
  return values;
}

it("gives clients and objects each event once and in order, though a replica lies and every host dies", async () => {
  const { node, b, world, restartAll } = await nodes({ pace: QUICK_PACE });
  await node("ear").listen("t");
  const events = await b.subscribe("t");
  const numbers = Array.from({ length: 60 }, (_, index) => index + 1);
  world.hosts[0].kernel.inject({ kind: "wrong-result" });
  const said = Promise.all(numbers.map((number) => node("mouth").say("t", number)));
  const first = await take(events, 1);
  await restartAll();
  await said;
  expect([...first, ...(await take(events, 59))]).toEqual(numbers);
  await node("ear").deafen("t");
  expect(await b.publish("t", "unheard")).toBe(61);
  expect(await node("ear").notes()).toEqual(numbers.map((number) => `${number}:${number}`));
});

it("resumes after a position, says when that is no longer kept, and is held up by no slow reader", async () => {
  const { node, a, b } = await nodes({ voters: 1 });
  await node("x").say("t", 1, new Map([[2n, undefined]]), 3);
  expect(await take(await b.subscribe("t", { after: 1 }), 2)).toEqual([new Map([[2n, undefined]]), 3]);
  await expect(b.subscribe("t", { after: 4 })).rejects.toThrow("has reached position 3");

  const slow = await b.subscribe("big");
  await node("x").flood(1);
  await node("x").flood(19);
  expect((await slow.next()).value.position).toBe(1);
  await expect(slow.next()).rejects.toMatchObject({
    code: "NOT_KEPT",
    message: expect.stringContaining("from position 2 to 4"),
  });
  await expect(a.subscribe("big", { after: 0 })).rejects.toMatchObject({ code: "NOT_KEPT" });
});

it("ends a subscription that is left, aborted or closed with its client", async () => {
  const { a, b, sleep } = await nodes();
  const stop = new AbortController();
  const [aborted, closed] = [await a.subscribe("t", { signal: stop.signal }), await b.subscribe("t")];
  const ends = [failureOf(aborted.next()), closed.next()];
  await sleep(10);
  stop.abort();
  await b.close();
  expect(await Promise.all(ends)).toMatchObject([{ code: "ABORTED" }, { done: true }]);
});

it("keeps a send before a later call, lets an object send to itself, and refuses a method that is not there", async () => {
  const { node } = await nodes();
  await node("x").both("y");
  await node("y").tell("y", "note", "self");
  expect(await node("y").notes()).toEqual(["sent", "called", "self"]);
  for (const method of ["nope", "heard"])
    await expect(node("x").tell("y", method)).rejects.toMatchObject({ code: "UNKNOWN_METHOD" });
  await expect(node("x").say("", 1)).rejects.toThrow("needs a name");
});

it("logs once what an object prints, and the failure of a send that nobody waits for", async () => {
  const { node, logged, sleep, restartAll } = await nodes();
  await node("x").tell("y", "fail");
  await sleep(20);
  await restartAll();
  await node("y").notes();
  expect(
    [logged(/about to \{ fail: true \}/), logged(/Node\/y.fail failed with RangeError: no/)].map(
      ({ length }) => length,
    ),
  ).toEqual([1, 1]);
});

it("sends a transaction's events only if it commits, and none of a call that is undone", async () => {
  const { node, a, b, world, restartAll } = await nodes({ pace: QUICK_PACE });
  const events = await b.subscribe("t");
  await failureOf(node("z").spoil());
  await failureOf(
    a.transaction(async (tx) => {
      await tx.object("Node", "x").say("t", "rolled back");
      await tx.object("Node", "x").tell("y", "note", "rolled back");
      throw new Error("no");
    }),
  );
  const [said, go] = [latch(), latch()];
  const committed = a.transaction(async (tx) => {
    await tx.object("Node", "x").say("t", "committed");
    said.open();
    await go;
  });
  await said;
  await b.publish("t", "before");
  world.run(500);
  await restartAll();
  go.open();
  await committed;
  expect([await take(events, 2), await node("y").notes()]).toEqual([["before", "committed"], []]);
});

it("lists, inspects and deletes objects, and forgets all of a deleted one", async () => {
  const { node, a, world, restartAll } = await nodes({ pace: QUICK_PACE });
  await Promise.all([node("x").note(1), node("y").listen("t")]);
  expect([await a.list(), await a.inspect("Node", "x")]).toEqual([
    ["x", "y"].map((key) => ({ type: "Node", key })),
    [1],
  ]);
  expect([await a.delete("Node", "y"), await a.delete("Node", "y"), await a.delete("Node", "never")]).toEqual([
    true,
    false,
    false,
  ]);
  await a.publish("t", 1);
  await expect(a.inspect("Node", "y")).rejects.toMatchObject({ code: "NOT_FOUND" });
  await expect(a.list("Nod")).rejects.toMatchObject({ code: "UNKNOWN_TYPE" });
  await expect(node("x")["\0"]()).rejects.toMatchObject({ code: "UNKNOWN_METHOD" });
  settle(world);
  await restartAll();
  expect(world.sequencer.kernel.ledger.directory.objects.size).toBe(1);
  const [, again] = await Promise.all([a.delete("Node", "x"), node("x").notes()]);
  expect(again).toEqual([]);
});

describe("deleting", () => {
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
    world.sequencer.runnerMs = 10;
    await a.object("Sensor", "s").set("x".repeat(100_000));
    await driver.until(() => directory.saving.size > 0);
    await a.delete("Sensor", "s");
    const [inspected, listed] = await Promise.all([failureOf(a.inspect("Sensor", "s")), a.list()]);
    await sleep(400);
    expect([inspected.code, listed, directory.objects.size]).toEqual(["NOT_FOUND", [], 0]);
  });
});

describe("many receivers and topics", () => {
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
    const topics = () => world.sequencer.kernel.ledger.features.topics;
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
});

describe("a wrong replica's outputs", () => {
  const source = `
    const isWrong = (text) => text.charCodeAt(text.length - 1) === 3;
    export class Thing extends ReplicatedObject {
      state = 0;
      idle() {}
      say() { this.ctx.publish("t", 1); return "said"; }
      sayIfWrong(text) { if (isWrong(text)) this.say(); }
      async askIfWrong(text) { if (isWrong(text)) await this.ctx.object(Thing, "other").idle().catch(() => {}); this.say(); }
    }`;

  it("keeps a call in the journal when a wrong replica's effects come after it was found clear", async () => {
    const { a, world, driver, sleep } = await promised({ source, pace: QUICK_PACE });
    const object = () => objectOn(world.sequencer, "Thing/t");
    // So that h3 is not the one to ship the state.
    await a.object("Thing", "first").idle();
    world.hosts[2].runnerMs = 300;
    await a.object("Thing", "t").sayIfWrong(HOST_DEPENDENT);
    await a.transaction(async (tx) => {
      await tx.object("Thing", "t").idle();
      await driver.until(() => object().save?.agreed);
      world.hosts[0].runnerMs = world.hosts[1].runnerMs = 5;
      await driver.until(() => object().emitting.length > 0);
    });
    await sleep(100);
    expect([object().base.call, object().emitting.length]).toEqual([2, 0]);
    expect(await a.object("Thing", "t").say()).toBe("said");
  });

  it.each([0.05, 20])(
    "frees a wrong replica that asks where the others made an effect, after %f ms",
    async (runnerMs) => {
      const { a, world } = await promised({ source });
      world.hosts[2].runnerMs = runnerMs;
      await a.object("Thing", "t").askIfWrong(HOST_DEPENDENT);
      world.hosts[0].runnerMs = 60_000;
      expect(await a.object("Thing", "t", { timeoutMs: 500 }).say()).toBe("said");
    },
  );
});

describe("printing", () => {
  it("logs each failed call with its own frames, whatever ends in between", () => {
    const logged = [];
    const printer = new ObjectLogger({ warn: ({ frames }) => logged.push(frames) }, () => true);
    const calls = ["a", "b"].map((name) => ({ number: 1, body: Buffer.of(0), object: { name, ownShown: 0 } }));
    for (const call of calls) printer.note(call, "threw", `at ${call.object.name}`);
    for (const call of calls) printer.onReply(call, thrownResult(new Error("no")));
    expect(logged).toEqual(["at a", "at b"]);
  });

  it("logs a failed migration on a host that does not speak for the object, since the speaker may never run it", () => {
    const logged = [];
    const printer = new ObjectLogger({ debug: (fields) => logged.push(fields) }, () => false);
    const body = internalBody(Internal.migrate).finish();
    const call = { number: 2, body, caller: {}, object: { id: 7, name: "a", ownShown: 0 } };
    printer.note(call, "threw", "1:2");
    printer.onReply(call, thrownResult(new Error("no")));
    expect(logged).toEqual([{ object: "a", call: "7.2", frames: "1:2", migrating: true }]);
  });

  it("shows what a call printed before it was undone", () => {
    const source = `export class Bad extends ReplicatedObject { state = 0; spoil() { console.log("last words"); this.state = () => {}; } }`;
    const { world, client, logged } = cluster({ source, voters: 1 });
    expect([failure(world, client.call("Bad", "b", "spoil")).code, logged(/last words/).length]).toEqual([
      "BAD_VALUE",
      1,
    ]);
  });
});
