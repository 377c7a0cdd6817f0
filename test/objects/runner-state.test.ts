import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { digest } from "../../core/digest.js";
import { MiB } from "../../core/limits.js";
import { stateDigest } from "../../objects/runner-messages.js";
import { Rig, thing } from "./runner-rig.js";

const gaveUp = (code: string, text: string) => [{ kind: "gaveUp", code, reason: expect.stringContaining(text) }];

const busy = thing(`
  state = { items: [] as { n: number }[], byKey: new Map(), bad: undefined as unknown };
  alias = this.state.items;
  count = 0;
  spare?: number[] = [];
  born = Math.random();
  pattern = /a/;
  twice = (n: number) => 2 * n;
  add(n: number) {
    for (let i = 0; i < n; i++) this.alias.push({ n: Math.random() });
    this.state.byKey.set(n, this.state.items.at(-1));
  }
  bump(n: number) { const item = this.state.byKey.get(n); if (item) item.n += Date.now(); return this.count++; }
  toggle() { if (this.spare?.length) this.spare.pop(); else this.spare?.push(1); }
  remove() { if (this.spare) delete this.spare; else this.spare = []; }
  invent(n: number) { this["field" + (n % 3)] = n; }
  spoil(n: number) { this.state.bad = n === 1 ? () => 1 : undefined; }
  read() { return [this.state, this.count, this.spare, this.born, this.field0, this.field1]; }`);

describe("saved state", () => {
  it("makes a replica that behaves byte for byte like one that ran all along", () => {
    const methods = fc.constantFrom("add", "bump", "toggle", "remove", "invent", "spoil", "read");
    const steps = fc.array(fc.tuple(methods, fc.constantFrom(0, 1, 2, 60), fc.boolean()), {
      maxLength: 30,
      size: "max",
    });
    const endings = new Set<string>();
    const property = fc.property(steps, (calls) => {
      const live = new Rig(busy);
      let other = new Rig(busy);
      for (const [method, n, rebuild] of calls) {
        if (rebuild && other.save().digest.length > 0) other = other.rebuilt(busy);
        const outputs = live.start(method, n);
        expect(other.start(method, n)).toEqual(outputs);
        endings.add(String(outputs[0]?.kind));
        if (outputs[0]?.kind === "gaveUp") return;
        expect(other.save().digest).toEqual(live.save().digest);
      }
    });
    fc.assert(property, { seed: 5, numRuns: 60 });
    expect([...endings].sort()).toEqual(["gaveUp", "reply"]);
  });

  const store = thing(`
    state = { items: [] as unknown[] };
    put(item: unknown) { return this.state.items.push(item); }
    fill(count: number) { for (let i = 0; i < count; i++) this.state.items.push(i); }
    grow() { this.state.items.push(new Uint8Array(4 << 20)); }
    spoil(really = true) { if (really) this.state.items.push({ f() {} }); }
    sizes() { return this.state.items.map((item) => item.length); }`);

  it("comes in parts of at most 1 MiB, and is echoed until the first call", () => {
    const rig = new Rig(store);
    expect(rig.save()).toMatchObject({ parts: [], digest: stateDigest([]) });
    rig.call("put", "é".repeat(1.25 * MiB));
    const saved = rig.save();
    expect(saved.parts.map((part) => Math.min(part.length, MiB + 1))).toEqual([MiB, MiB, expect.any(Number)]);
    expect(saved.digest).toEqual(stateDigest(saved.parts.map((part) => digest(part))));
    expect(rig.run((work) => work.save(1, 1, false))).toMatchObject([{ digest: saved.digest, parts: [] }]);
    const rebuilt = rig.rebuilt(store);
    expect(rebuilt.save().digest).toEqual(saved.digest);
    expect(rebuilt.call("sizes")).toEqual([1.25 * MiB]);
  });

  it("passes to new code, whose untouched fields take their new values", () => {
    const version = (limit: number) =>
      thing(`state = { list: [] }; count = 0; limit = ${limit};
        step() { return [this.state.list instanceof Array, this.state.list.push(1), ++this.count, this.limit]; }`);
    const rig = new Rig(version(10));
    expect(rig.call("step")).toEqual([true, 1, 1, 10]);
    rig.deploy(thing("constructor() { super(); throw new Error('broken'); }"));
    expect(rig.failure("step")).toMatchObject({ message: "broken" });
    rig.deploy(version(20));
    expect(rig.call("step")).toEqual([true, 2, 2, 20]);
  });

  it("of another format is refused", () => {
    expect(new Rig(store, [Buffer.of(3)]).start("sizes")).toMatchObject(gaveUp("BAD_DATA", "format 3"));
  });

  it("that cannot be saved ends the replica at that call", () => {
    const rig = new Rig(store);
    expect(rig.start("spoil")).toMatchObject(gaveUp("BAD_VALUE", "this.state.items[0].f is a function"));
    expect([...rig.start("sizes"), ...rig.run((work) => work.save(1, 2, true))]).toEqual([]);
  });

  it("is not silently lost from a helper that a method changes", () => {
    const rig = new Rig(
      thing(
        "queue = new Queue(); peek() { return this.queue.items.length; } push() { this.queue.items.push(1); }",
        "class Queue { items = []; }",
      ),
    );
    expect(rig.call("peek")).toBe(0);
    expect(rig.start("push")).toMatchObject(gaveUp("BAD_VALUE", "this.queue is an instance of Queue"));
  });

  it("when large is checked at each method's first call, and no later call is blamed for what went unchecked", () => {
    const rig = new Rig(store);
    rig.call("fill", 1600);
    expect(rig.rebuilt(store).start("spoil")).toMatchObject(gaveUp("BAD_VALUE", "items[1600]"));
    rig.call("spoil", false);
    rig.call("spoil", true);
    expect(rig.save().digest).toHaveLength(0);
    const kinds = Array.from({ length: 110 }, () => rig.start("fill", 0)[0]?.kind);
    // The check that falls among these must not blame a call that did nothing wrong.
    expect(new Set(kinds)).toEqual(new Set(["reply"]));
    expect(rig.save().digest).toHaveLength(0);
  });

  it.each(["put", "grow"])("stops at the very call that takes it past 64 MiB (%s)", (method) => {
    const rig = new Rig(store);
    const args = method === "put" ? [new Uint8Array(4 * MiB - 6)] : [];
    rig.call("fill", 10_000);
    for (let i = 0; i < 15; i++) rig.call(method, ...args);
    expect(rig.start(method, ...args)).toMatchObject(gaveUp("TOO_LARGE", "64 MiB"));
  });
});
