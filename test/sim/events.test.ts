import { expect, it } from "vitest";
import { failureOf, latch, promised } from "./promised.js";
import { QUICK_PACE, settle } from "./support.js";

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
