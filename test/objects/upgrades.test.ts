import { expect, it } from "vitest";
import { failureOf, promised } from "../support/promised.js";
import { bundle, QUICK_PACE, replicasOf } from "../support/world.js";

const front = `export class Front extends ReplicatedObject { add(key, next) { return this.ctx.object(Purse, key).add(next); } }`;
const purse = (head, unit) => `${front}
  export class Purse extends ReplicatedObject {
    ${head}
    state = { ${unit}: 0 };
    async add(next) {
      if (next) await this.ctx.object(Front, "inner").add(next);
      return ["${unit}", (this.state.${unit} += ${unit === "cents" ? 100 : 1})];
    }
    wait() { return this.ctx.service("nobody").wait(); }
  }`;
const first = purse("", "euros");
const second = (most = Infinity) =>
  purse(
    `static version = 2; static migrate({ euros }) { if (euros > ${most}) throw new RangeError("too rich"); return { cents: euros * 100 }; }`,
    "cents",
  );

it("migrates every object at one position, under nested calls, new objects and a failover", async () => {
  const { a, deploy, world, sleep } = await promised({ source: first, pace: QUICK_PACE });
  await Promise.all(Array.from({ length: 600 }, (_, key) => a.object("Purse", `old ${key}`).add()));
  const seen = [];
  let isDeployed = false;
  let made = 0;
  const chains = [
    () => a.object("Purse", "x").add("y"),
    () => a.object("Front", "outer").add("z", "w"),
    () => a.object("Purse", `new ${made++}`).add(),
    () =>
      a.transaction(async (tx) => [await tx.object("Purse", "v").add(), await tx.object("Purse", "old 0").add()][0]),
  ].map(async (call, chain) => {
    for (let count = 1, left = 2; left > 0; count++, left -= Number(isDeployed)) {
      const [unit, amount] = await call();
      expect(amount).toBe((chain === 2 ? 1 : count) * (unit === "cents" ? 100 : 1));
      seen.push(unit);
    }
  });
  await sleep(10);
  sleep(2).then(() => world.sequencer.crash());
  await deploy(second());
  isDeployed = true;
  await Promise.all(chains);
  expect([seen[0], seen.at(-1)]).toEqual(["euros", "cents"]);
  expect([await a.inspect("Purse", "old 599"), await a.inspect("Purse", "y")]).toMatchObject([
    { cents: 100 },
    await a.inspect("Purse", "x"),
  ]);
});

it("changes nothing if one migration throws, is missing, or cannot end in time", async () => {
  const { a, deploy, restartAll } = await promised({ source: first, pace: QUICK_PACE });
  for (const key of ["poor", "rich", "rich"]) await a.object("Purse", key).add();
  await expect(deploy(second(1))).rejects.toThrow(
    "Migrating Purse/rich failed with RangeError: too rich. Nothing was changed.",
  );
  await expect(deploy(purse("static version = 2;", "cents"))).rejects.toThrow("static migrate");
  failureOf(a.object("Purse", "busy", { timeoutMs: 300 }).wait());
  await expect(deploy(second(), 200)).rejects.toMatchObject({
    code: "TIMEOUT",
    outcome: "not-run",
    message: expect.stringContaining("Purse/busy"),
  });
  await restartAll();
  expect(await a.object("Purse", "poor").add()).toEqual(["euros", 2]);
  expect(() => bundle(purse("static migrate() {}", "cents"))).toThrow("would never run");
});

it("runs a confined type only on its hosts, and moves it when the list changes", async () => {
  const { a, deploy, world, restartAll, sleep } = await promised({
    source: purse('static hosts = ["h2", "h4"];', "euros"),
    voters: 5,
    pace: QUICK_PACE,
  });
  const where = () => replicasOf(world, "Purse/x").map(({ name }) => name);
  await a.object("Purse", "x").add();
  await sleep(300);
  await restartAll();
  expect(where()).toEqual(["h2", "h4"]);
  await expect(deploy(purse('static hosts = ["h9"];', "euros"))).rejects.toThrow('names "h9". The hosts are h1');
  await expect(deploy(purse('static hosts = ["h1"]; static validCount = 2;', "euros"))).rejects.toThrow(
    "has 1 of its hosts",
  );
  await deploy(purse('static hosts = ["h5"];', "euros"));
  expect([await a.object("Purse", "x").add(), where()]).toEqual([["euros", 2], ["h5"]]);
});

it("refuses a lower version, even with a migrate", async () => {
  const { a, deploy } = await promised({ source: purse("static version = 3;", "cents"), voters: 1 });
  await a.object("Purse", "x").add();
  await expect(deploy(second())).rejects.toThrow("this file has a lower one");
  expect(await a.inspect("Purse", "x")).toEqual({ cents: 100 });
});

it.each([
  ["a send and then a call through, in order", "sendAndCall", ["sent", "called"]],
  ["the bids of an offer that it waits for through", "offer", ["job"]],
])("lets %s", async (_, method, notes) => {
  const source = (head) => `export class Node extends ReplicatedObject {
    ${head}
    state = [];
    start() { this.ctx.provide("note", "note"); }
    note(text) { this.state.push(text); }
    async late(method) { await this.ctx.service("nobody", { timeoutMs: 50 }).x().catch(() => {}); await this[method](); }
    sendAndCall() { this.ctx.send(Node, "y").note("sent"); return this.ctx.object(Node, "y").note("called"); }
    offer() { return this.ctx.offer("note", "job", { timeoutMs: 150 }); }
  }`;
  const { a, deploy, sleep } = await promised({ source: source(""), voters: 1 });
  await a.object("Node", "y").start();
  const call = a.object("Node", "x").late(method);
  await sleep(10);
  await Promise.all([deploy(source("static version = 2; static migrate() {}")), call]);
  expect(await a.inspect("Node", "y")).toEqual(notes);
});
