import { describe, expect, it } from "vitest";
import { NO_BYTES, Writer } from "../../dist/core/bytes.js";
import { Op } from "../../dist/protocol/requests.js";
import { OrderChecker } from "../../dist/sim/checks/order.js";
import { failureOf, latch, promised } from "../support/promised.js";
import { nextCheckpoint, QUICK_PACE } from "../support/world.js";

const source = `
  export class Machine extends ReplicatedObject {
    state = { cost: 0, jobs: [] };
    install(cost) { this.state.cost = cost; this.ctx.provide("drill", "drill", cost === undefined ? {} : { bid: "bid" }); }
    retire() { this.ctx.withdraw("drill"); }
    bid() { return this.state.cost; }
    async drill(job) {
      if (job === "jams " + this.ctx.key) throw new Error("jammed");
      if (job === "calls back") await this.ctx.object(Machine, "boss").bid();
      const count = this.state.jobs.push(job);
      return job === "unsendable" ? () => {} : job === "unreadable" ? { get x() { throw new Error("no"); } } : count;
    }
    order(job, timeoutMs) { return this.ctx.offer("drill", job, { timeoutMs }); }
    use(timeoutMs, method, ...args) { return this.ctx.service("valve", { timeoutMs })[method](...args); }
    useAll(values) { return Promise.all(values.map((value) => this.ctx.service("valve").set(value))); }
  }`;
const shop = async () => {
  const made = await promised({ source, pace: QUICK_PACE });
  return { ...made, machine: (key) => made.a.object("Machine", key) };
};

describe("an offer", () => {
  it("goes to the lowest bid, past those that decline, fail, have withdrawn or cannot answer", async () => {
    const { a, b, machine } = await shop();
    await Promise.all(
      Object.entries({ dear: 9, cheap: 2, shy: null, gone: 0, stuck: 1 }).map(([key, cost]) =>
        machine(key).install(cost),
      ),
    );
    await machine("gone").retire();
    await b.transaction(async (tx) => {
      await tx.object("Machine", "stuck").bid();
      expect(await a.offer("drill", "one")).toEqual({ by: "Machine/cheap", result: 1 });
      expect(await machine("boss").order("jams cheap")).toEqual({ by: "Machine/dear", result: 1 });
    });
  });

  it("is shared out among equal bids, and taken by an object that comes later", async () => {
    const { a, machine, sleep, restartAll } = await shop();
    const early = machine("boss").order("early");
    await sleep(300);
    await restartAll();
    await machine("x").install();
    expect((await early).by).toBe("Machine/x");
    await machine("y").install();
    const awards = await Promise.all([1, 2, 3, 4].map((job) => a.offer("drill", job)));
    expect(awards.map(({ by }) => by.at(-1)).join("")).toBe("yxyx");
  });

  it("is not given out again once its method has returned, and says if one has run", async () => {
    const { a, machine } = await shop();
    await Promise.all([machine("x").install(1), machine("y").install(2)]);
    for (const job of ["unsendable", "unreadable"])
      await expect(a.offer("drill", job)).rejects.toMatchObject({ code: "BAD_VALUE", outcome: "ran" });
    expect((await a.inspect("Machine", "y")).jobs).toEqual([]);
    await machine("y").retire();
    await expect(a.offer("drill", "jams x", { timeoutMs: 50 })).rejects.toMatchObject({
      code: "NO_TAKER",
      outcome: "ran",
    });
  });

  it("fails by its deadline, and says why", async () => {
    const { a, machine } = await shop();
    await expect(a.offer("drill", 1, { timeoutMs: 100 })).rejects.toMatchObject({
      code: "NO_TAKER",
      outcome: "not-run",
      message: expect.stringContaining("no other object provides it"),
    });
    await Promise.all([machine("shy").install(null), machine("x").install(1)]);
    await expect(machine("boss").order("calls back", 300)).rejects.toThrow(
      /1 declined, 1 failed.*Machine\/x: These calls form a cycle/,
    );
    await expect(a.transaction((tx) => tx.object("Machine", "boss").order(1))).rejects.toMatchObject({
      code: "FORBIDDEN",
    });
  });
});

describe("a service", () => {
  it("gets calls in order, and a standby gets the one in doubt again with its event ID", async () => {
    const { b, machine, connect } = await shop();
    const mortal = await connect({ leaseMs: 500 });
    const calls = [];
    const set = (call, value) => {
      calls.push({ ...call, value });
      mortal.cable.isCut = calls.length > 1;
      return value * 2;
    };
    const [first, standby] = [await mortal.serve("valve", { set }), await b.serve("valve", { set })];
    expect([first.isActive, standby.isActive]).toEqual([true, false]);
    expect(await machine("m").useAll([1, 2, 3])).toEqual([2, 4, 6]);
    expect(calls.map(({ value, attempt, from }) => `${from} ${value} ${attempt}`)).toEqual(
      ["1 1", "2 1", "2 2", "3 2"].map((rest) => `Machine/m ${rest}`),
    );
    expect(calls.map(({ eventId }) => calls.findIndex((call) => call.eventId === eventId))).toEqual([0, 1, 1, 3]);
    expect([calls[1].signal.aborted, calls[2].token > calls[1].token, first.isActive]).toEqual([true, true, false]);

    // The first stands by in its turn.
    mortal.cable.isCut = false;
    calls.length = 0;
    await standby.close();
    expect(await machine("m").use(undefined, "set", 4)).toBe(8);
  });

  it("is called once though every replica is rebuilt meanwhile", async () => {
    const { b, machine, restartAll } = await shop();
    const [started, go] = [latch(), latch()];
    let count = 0;
    await b.serve("valve", { set: async () => [started.open(), await go, ++count][2] });
    const result = machine("m").use(undefined, "set");
    await started;
    await restartAll();
    go.open();
    expect([await result, count]).toEqual([1, 1]);
  });

  it("starts no call beside one that has passed its deadline and still runs", async () => {
    const { b, machine, sleep } = await shop();
    const seen = [];
    const set = async ({ signal }, value) => {
      await sleep(value === 1 ? 80 : 1);
      seen.push([value, signal.aborted]);
    };
    await b.serve("valve", { set });
    await failureOf(machine("m").use(30, "set", 1));
    await machine("m").use(200, "set", 2);
    expect(seen).toEqual([
      [1, true],
      [2, false],
    ]);
  });

  it("passes errors on, and fails a call by its deadline with the right outcome", async () => {
    const { a, b, machine } = await shop();
    await expect(machine("m").use(50, "set")).rejects.toThrow('Nobody served "valve"');
    const hang = ({ signal }) => new Promise((_, reject) => signal.addEventListener("abort", reject));
    await b.serve("valve", { hang, stuck: () => Promise.reject(new RangeError("Stuck.")), odd: () => () => {} });
    const errors = await Promise.all(
      ["hang", "stuck", "odd", "toString2"].map((method) => failureOf(machine("m").use(50, method))),
    );
    expect(errors).toMatchObject([
      { code: "TIMEOUT", outcome: "unknown" },
      { name: "RangeError" },
      { code: "BAD_VALUE" },
      { code: "UNKNOWN_METHOD" },
    ]);
    await a.transaction(async (tx) => {
      await expect(tx.object("Machine", "m").use(50, "stuck")).rejects.toMatchObject({ code: "FORBIDDEN" });
      await tx.claim("valve");
      await tx.lock("valve", { type: 2 });
      await expect(tx.object("Machine", "m").use(50, "stuck")).rejects.toThrow("Stuck.");
    });
  });
});

describe("a cluster that is founded anew", () => {
  const source = `
    export class Pump extends ReplicatedObject {
      state = [];
      async set(value) { this.state.push(await this.ctx.service("valve").set(value)); }
      later(value) { this.ctx.send(Pump, this.ctx.key).set(value); }
    }`;

  /** One host that forgets everything when it restarts. */
  async function forgetful() {
    const made = await promised({ source, voters: 1, pace: QUICK_PACE, config: { durability: "memory" } });
    const refound = async () => {
      // A checker compares the logs of one founding.
      made.world.order = new OrderChecker();
      await made.restartAll();
    };
    return { ...made, refound };
  }

  it("has a client that outlives its cluster serve the new one's calls, and end its subscriptions", async () => {
    const { a, b, refound, deploy, connect } = await forgetful();
    const [seen, go] = [[], latch()];
    await b.serve("valve", { set: async (_call, value) => [seen.push(value), value === 2 && (await go), value][2] });
    const events = await b.subscribe("t");
    await a.object("Pump", "p").set(1);
    await a.object("Pump", "p").later(2);
    await a.publish("t", "old");
    await events.next();
    await refound();
    await deploy(source);
    const c = await connect();
    const first = c.object("Pump", "p").set(3);
    expect(await failureOf(events.next())).toMatchObject({
      code: "NOT_KEPT",
      message: expect.stringContaining("anew"),
    });
    go.open();
    await first;
    await c.object("Pump", "p").set(4);
    expect([seen, await c.inspect("Pump", "p")]).toEqual([
      [1, 2, 3, 4],
      [3, 4],
    ]);
  });

  it("gives a restored call to the server that waits, which answers without doing it again", async () => {
    const { a, b, refound, world, driver, connect } = await forgetful();
    await a.object("Pump", "p").later(7);
    const records = nextCheckpoint(world);
    let count = 0;
    const service = await b.serve("valve", { set: () => ++count });
    await a.inspect("Pump", "p");
    await refound();
    await driver.until(() => world.sequencer.kernel.ledger.directory.owners.byTableOwner.size > 0 && service.isActive);
    const [operator, token, piece] = [await driver.connect(), new Writer().uint(1).finish(), new Writer()];
    for (const [key, value] of records) piece.string(key).bytes(value);
    await operator.request(Op.restoreBegin, token, NO_BYTES, {});
    await operator.request(Op.restoreRecords, token, piece.finish(), {});
    await operator.request(Op.restoreEnd, token, NO_BYTES, {});
    expect([await (await connect()).inspect("Pump", "p"), count]).toEqual([[1], 1]);
  });
});
