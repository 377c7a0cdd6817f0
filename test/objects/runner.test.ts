import { setImmediate } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { IdpsError, ObjectError } from "../../core/errors.js";
import { MAX_VALUE_BYTES } from "../../core/limits.js";
import { callBody, objectAddress } from "../../objects/call-format.js";
import { failureResult, thrownResult, valueResult } from "../../objects/result.js";
import type { Work } from "../../objects/runner-messages.js";
import { IDENTITY, Rig, replied, thing, thrownBy } from "./runner-rig.js";

const failed = (code: string, outcome: string, text = "") => ({
  code,
  outcome,
  message: expect.stringContaining(text),
});

describe("calls", () => {
  const source = thing(`
    state = { order: [] as string[] };
    echo(value: unknown) { return value; }
    kinds(a: unknown, o: unknown, m: unknown, d: unknown, b: unknown) {
      return [a instanceof Array, o instanceof Object, m instanceof Map, d instanceof Date, b instanceof Uint8Array];
    }
    fail() { throw Object.assign(new RangeError("too much", { cause: "why" }), { code: 7, retry() {} }); }
    throwIt(value: unknown) { throw value; }
    badResult() { return { f: [() => 1] }; }
    hugeResult() { return new Uint8Array(5 << 20); }
    recurse(): number { return this.recurse() + 1; }
    later() { Promise.resolve().then(() => this.state.order.push("then")); queueMicrotask(() => this.state.order.push("task")); }
    order() { return this.state.order; }
    async never() { await new Promise(() => {}); }
    drop() { Promise.reject(new Error("unseen")); (async () => { throw 1; })(); return "fine"; }`);

  it("pass values in the sandbox's realm, up to the limits", () => {
    const rig = new Rig(source);
    expect(rig.call("kinds", [], {}, new Map(), new Date(), Buffer.alloc(1))).toEqual(Array(5).fill(true));
    expect(rig.call("echo", new Uint8Array(MAX_VALUE_BYTES - 6))).toHaveLength(MAX_VALUE_BYTES - 6);
    const deep = JSON.parse("[".repeat(100) + "]".repeat(100));
    expect(rig.call("echo", deep)).toEqual(deep);
  });

  it("give back what was thrown", () => {
    const rig = new Rig(source);
    const error = rig.failure("fail");
    expect(error).toBeInstanceOf(ObjectError);
    expect(error).toMatchObject({ name: "RangeError", message: "too much", code: 7, cause: "why", outcome: "ran" });
    expect(error).not.toHaveProperty("retry");
    expect(rig.failure("throwIt", "text")).toMatchObject({ name: "Error", message: "text", value: "text" });
    expect(rig.failure("throwIt", null)).toMatchObject({ message: "null", value: null });
    expect(rig.failure("throwIt", { code: 1, outcome: "not-run" })).toMatchObject({ code: 1, outcome: "ran" });
    expect(rig.failure("recurse")).toMatchObject({ name: "RangeError" });
  });

  it("fail with the right outcome, and the object goes on", () => {
    const rig = new Rig(source);
    expect(rig.failure("badResult")).toMatchObject(failed("BAD_VALUE", "ran", "result.f[0] is a function"));
    expect(rig.failure("hugeResult")).toMatchObject(failed("TOO_LARGE", "ran"));
    expect(rig.failure("never")).toMatchObject(failed("FORBIDDEN", "ran", "nothing can settle"));
    expect(rig.failure("écho")).toMatchObject(
      failed("UNKNOWN_METHOD", "not-run", '"écho"; it has badResult, drop, echo'),
    );
    const malformed = rig.run((work) => work.call(1, ++rig.calls, 1, 0, Buffer.from("046563686fddffffffff", "hex")));
    expect(thrownBy(() => replied(malformed))).toMatchObject(failed("BAD_INPUT", "not-run"));
    expect(rig.call("echo", 1)).toBe(1);
  });

  it("finish their microtasks before the next starts", () => {
    const outputs = new Rig(source).run((work) => {
      work.call(1, 1, 1, 0, callBody("later", []));
      work.call(1, 2, 1, 0, callBody("order", []));
    });
    expect(replied(outputs)).toEqual(["then", "task"]);
  });

  it("keep unhandled rejections from the process", async () => {
    const heard: unknown[] = [];
    const listener = (reason: unknown) => heard.push(reason);
    process.on("unhandledRejection", listener);
    expect(new Rig(source).call("drop")).toBe("fine");
    await setImmediate();
    process.off("unhandledRejection", listener);
    expect(heard).toEqual([]);
  });

  it("reach only the user's own public methods", () => {
    const rig = new Rig(
      thing(
        `arrow = () => "arrow"; private secretArrow = () => 1; value = 1;
         constructor(private readonly injected = () => 1) { super(); this.bound = this.bound.bind(this); }
         private bound() {} protected guarded() {} private "quoted"() {} _internal() {} #hard() {}
         get getter() { return () => 1; } static make() {} toString() { return ""; } open() {}`,
      ),
    );
    expect(rig.call("arrow")).toBe("arrow");
    for (const name of ["secretArrow", "bound", "constructor", "__proto__", "ctx", "hasOwnProperty", "getter"]) {
      expect(rig.failure(name)).toMatchObject({
        code: "UNKNOWN_METHOD",
        message: expect.stringMatching(/has arrow, open$/),
      });
    }
  });

  it("follow visibility through base classes", () => {
    const source = thing(
      "",
      `abstract class Base extends ReplicatedObject { inherited() { return 1; } protected opened() {} protected shut() {} }
       export class Child extends Base { opened() {} }`,
    );
    const rig = new Rig(source, [], { ...IDENTITY, type: "Child" });
    expect(rig.call("inherited")).toBe(1);
    expect(rig.failure("shut")).toMatchObject({ message: expect.stringMatching(/has inherited, opened$/) });
  });

  it("get a result when there is no instance to call", () => {
    expect(new Rig(thing('constructor() { super(); throw new TypeError("no"); }')).failure("m")).toMatchObject({
      name: "TypeError",
    });
    const calling = thing('x = this.ctx.object("A", "b").m();');
    expect(new Rig(calling).failure("m")).toMatchObject({ code: "FORBIDDEN" });
    expect(new Rig(calling, [], { ...IDENTITY, type: "Gone" }).failure("m")).toMatchObject(
      failed("UNKNOWN_TYPE", "not-run"),
    );
    expect(new Rig(Buffer.from("throw 5")).failure("m")).toMatchObject(failed("BAD_CODE", "not-run"));
  });

  it("are ignored for unknown and closed slots", () => {
    const outputs = new Rig(source).run((work) => {
      work.close(1);
      work.call(1, 1, 1, 0, callBody("echo", []));
      work.answer(2, 1, 0, 0, valueResult(1));
      work.save(2, 1, true);
    });
    expect(outputs).toEqual([]);
  });

  it("need a key that is text of at most 1 KiB", () => {
    expect(objectAddress("T", "é".repeat(512))).toHaveLength(2 + 2 + 1024);
    for (const key of ["é".repeat(513), "\ud800", 5])
      expect(() => objectAddress("T", key as string)).toThrow(IdpsError);
  });
});

describe("calls to other objects", () => {
  const source = thing(`
    state = { seen: [] as unknown[] };
    async fan() {
      const ask = async (key: string) => {
        this.state.seen.push([await this.ctx.object(Thing, key).first(key), Date.now(), Math.random()]);
        await this.ctx.object("Other", key).second();
      };
      await Promise.all([ask("a"), ask("b")]);
      return this.state.seen;
    }
    forget() { this.ctx.object("Other", "x").poke(); return "early"; }
    relay() { return this.ctx.object("Other", "x").poke(); }
    async inspect() {
      try { await this.relay(); } catch (e) { return [e instanceof Error, e instanceof IdpsError, e instanceof ObjectError]; }
    }
    async bad() { await this.ctx.object("Other", "x").poke(() => 1); }
    flood() { for (;;) this.ctx.object("Other", "x").poke(); }
    count() { return this.state.seen.length; }`);

  it("give the same outputs whenever their answers come", () => {
    const calls = [
      (work: Work) => work.call(1, 1, 1, 10, callBody("fan", [])),
      (work: Work) => work.call(1, 2, 1, 11, callBody("count", [])),
      (work: Work) => work.save(1, 2, true),
    ];
    const answers = [1, 2, 0, 0, 3].map((n) => (work: Work) => work.answer(1, 1, n, 20 + n, valueResult(n)));
    const trickling = new Rig(source);
    const outputs = [...calls, ...answers].flatMap((step) => trickling.run(step));
    expect(outputs).toMatchObject([
      { kind: "request", counter: 0, target: "Thing/a.first", args: ["a"] },
      { kind: "request", counter: 1, target: "Thing/b.first" },
      { kind: "request", counter: 2, target: "Other/b.second" },
      { kind: "request", counter: 3, target: "Other/a.second" },
      { kind: "reply", call: 1, counter: 4 },
      { kind: "reply", call: 2, counter: 0 },
      { kind: "saved", call: 2 },
    ]);
    expect(replied(outputs.slice(0, 5))).toEqual([
      [1, 21, expect.any(Number)],
      [0, 20, expect.any(Number)],
    ]);
    for (let early = 0; early <= answers.length; early++) {
      const steps = [...answers.slice(0, early), ...calls, ...answers.slice(early)];
      const apart = new Rig(source);
      expect(steps.flatMap((step) => apart.run(step))).toEqual(outputs);
      const together = new Rig(source).run((work) => {
        for (const step of steps) step(work);
      });
      expect(together).toEqual(outputs);
    }
  });

  it("hold the reply back even if the method does not await them", () => {
    const rig = new Rig(source);
    expect(rig.start("forget")).toMatchObject([{ kind: "request" }]);
    expect(replied(rig.answer(0, failureResult("TIMEOUT", "unknown", "late")))).toBe("early");
  });

  it("fail with errors of the sandbox's realm, and never make the caller look not-run", () => {
    const rig = new Rig(source);
    const after = (method: string, result: Buffer) => {
      rig.start(method);
      return replied(rig.answer(0, result));
    };
    const unknownType = failureResult("UNKNOWN_TYPE", "not-run", "no Other");
    const thrown = thrownResult(Object.assign(new TypeError("inner"), { code: "E" }));
    expect(after("inspect", unknownType)).toEqual([true, true, false]);
    expect(after("inspect", thrown)).toEqual([true, false, true]);
    expect(thrownBy(() => after("relay", unknownType))).toMatchObject(failed("UNKNOWN_TYPE", "ran", "no Other"));
    expect(thrownBy(() => after("relay", thrown))).toMatchObject({ name: "TypeError", message: "inner", code: "E" });
    expect(rig.failure("bad")).toMatchObject(failed("BAD_VALUE", "ran", "arguments[0] is a function"));
  });

  it("are bounded", () => {
    const rig = new Rig(source);
    expect(rig.start("flood")).toHaveLength(10_000);
    const outputs = rig.run((work) => {
      for (let counter = 0; counter < 10_000; counter++) work.answer(1, 1, counter, 0, valueResult(0));
    });
    expect(thrownBy(() => replied(outputs))).toMatchObject(failed("OVERLOADED", "ran"));
  });
});

describe("the sandbox", () => {
  const source = thing(
    `born = [Date.now(), Math.random()];
     times() {
       const year = new Intl.DateTimeFormat("en-US", { timeZone: "UTC", year: "numeric" }).format();
       return [loaded, this.born[0], Date.now(), +new Date(), performance.now(), Date() === new Date().toString(), +new Date(5), year];
     }
     dice() { return [this.born[1], Math.random(), crypto.randomUUID(), randomUUID(), crypto.getRandomValues(new Uint8Array(8))]; }
     run(code: string) { return (0, eval)(code); }
     who() { return [this.ctx.type, this.ctx.key]; }`,
    'import { randomUUID } from "node:crypto"; const loaded = Date.now();',
  );

  it("takes time and identity from the log", () => {
    const rig = new Rig(source);
    expect(rig.call("times")).toEqual([1000, 2000, 3001, 3001, 3001, true, 5, "1970"]);
    expect(rig.call("who")).toEqual(["Thing", "k"]);
  });

  it("gives equal randomness to replicas, and different to other calls and objects", () => {
    const rig = new Rig(source);
    const first = rig.call("dice") as unknown[];
    expect(new Rig(source).call("dice")).toEqual(first);
    expect(first[2]).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
    const others = [rig.call("dice"), new Rig(source, [], { ...IDENTITY, seedLow: 10 }).call("dice")];
    expect(new Set([first, ...others].flat().map(String)).size).toBe(14);
  });

  it.each(["fetch('x')", "setTimeout(() => {})", "process.env", "require('fs')", "new WeakRef({})"])(
    "refuses %s",
    (code) => {
      expect(new Rig(source).failure("run", code)).toMatchObject(
        failed("FORBIDDEN", "ran", "I/O belongs in a service"),
      );
    },
  );

  it.each([
    "new TextDecoder().decode(new TextEncoder().encode('é')) === 'é'",
    "new TextEncoder().encode('a') instanceof Uint8Array",
    "new URL('http://a/?b=1').searchParams.get('b') === new URLSearchParams('c=1').get('c')",
    "try { new URL('no') } catch (e) { e instanceof TypeError }",
    "atob(btoa('a')) === 'a' && console.log('unseen') === undefined",
    "const a = { m: new Map() }; a.m.set(1, a); const b = structuredClone(Object.freeze(a)); b !== a && b.m.get(1) === b && !Object.isFrozen(b)",
    "new Error('x').stack === 'Error: x'",
    "class Day extends Date {}; new Day() instanceof Day && +new Day() === 3001",
  ])("offers %s", (code) => {
    expect(new Rig(source).call("run", code)).toBe(true);
  });
});
