import { isDeepStrictEqual } from "node:util";
import vm from "node:vm";
import fc from "fast-check";
import { Packr } from "msgpackr";
import { describe, expect, it } from "vitest";
import { Malformed } from "../../core/errors.js";
import { MAX_STATE_BYTES, MAX_VALUE_BYTES, MiB } from "../../core/limits.js";
import {
  decodeList,
  decodeState,
  decodeValue,
  encodeList,
  encodeState,
  encodeValue,
  measureState,
} from "../../core/values/index.js";

const encode = (value: unknown) => encodeValue(value, "v");
const roundTrip = (value: unknown) => decodeValue(encode(value));
const stateTrip = <T>(state: T) => decodeState(encodeState({ state }, ["state"])).get("state") as T;
const refusal = (code: string, text: string) =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });

const anyText = fc.string({ unit: fc.nat(0xffff).map((unit) => String.fromCharCode(unit)), maxLength: 40 });
const anyValue = fc.anything({
  key: fc.oneof(fc.string(), anyText, fc.constantFrom("__proto__", "constructor", "1")),
  values: [
    anyText,
    fc.string({ size: "large" }),
    fc.double(),
    fc.maxSafeInteger(),
    fc.integer({ min: -70_000, max: 70_000 }),
    fc.bigInt(),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array(),
    fc.constantFrom(null, undefined, true, false),
  ],
  withMap: true,
  withSet: true,
  withNullPrototype: true,
});

function nested(depth: number): unknown {
  let value: unknown = 1;
  for (let i = 0; i < depth; i++) value = [[value], { value }, new Map([[1, value]]), new Set([value])][i % 4];
  return value;
}

describe("values", () => {
  it("come back as they went in, and encode the same again", () => {
    const property = fc.property(anyValue, (value) => {
      expect(isDeepStrictEqual(roundTrip(value), value)).toBe(true);
      expect(encode(roundTrip(value)).equals(encode(value))).toBe(true);
    });
    fc.assert(property, { seed: 1, numRuns: 1500 });
  });

  it("keep what other codecs change", () => {
    const own = JSON.parse('{"z":1,"__proto__":{"a":1},"b":2}');
    expect(Object.entries(roundTrip(own) as object)).toEqual(Object.entries(own));
    for (const value of [-0, Number.NaN, undefined, "\ud800", "\ufeffa", "\ufffd"])
      expect(roundTrip(value)).toBe(value);
    expect((roundTrip(new Date(Number.NaN)) as Date).getTime()).toBeNaN();
    expect(roundTrip(Buffer.from("ab"))).toStrictEqual(Uint8Array.of(97, 98));
  });

  it("survive every boundary between two forms", () => {
    for (const power of [4, 5, 7, 8, 10, 15, 16]) {
      for (const size of [2 ** power - 1, 2 ** power, 2 ** power + 1]) {
        const values = ["a".repeat(size), "é".repeat(size), new Uint8Array(size), Array(size).fill(0), size, -size];
        expect(isDeepStrictEqual(roundTrip(values), values)).toBe(true);
      }
    }
    for (let power = 30n; power < 90n; power++) {
      const values = [-1n, 0n, 1n].flatMap((step) => [2n ** power + step, -(2n ** power) + step]);
      expect(roundTrip([values, values.map(Number)])).toEqual([values, values.map(Number)]);
    }
  });

  it("give equal bytes whatever their realm, sharing or NaN bits", () => {
    const source = "({ a: [1], m: new Map([[1, new Set([2])]]), d: new Date(5), b: new Uint8Array(2) })";
    expect(encode(vm.runInNewContext(source))).toEqual(encode(vm.runInThisContext(source)));
    const part = () => Array.from({ length: 500 }, (_, i) => ({ i }));
    const shared = part();
    expect(encode([shared, [shared], shared]).equals(encode([part(), [part()], part()]))).toBe(true);
    expect(encode(Buffer.from("fff8000000000001", "hex").readDoubleBE())).toEqual(encode(Number.NaN));
  });

  it("are MessagePack, as msgpackr reads and writes it", () => {
    const packr = new Packr({ useRecords: false, variableMapSize: true, useBigIntExtension: true });
    const property = fc.property(fc.jsonValue({ stringUnit: "grapheme" }), (json) => {
      const text = JSON.stringify(json);
      fc.pre(!text.includes("__proto__"));
      expect(JSON.stringify(packr.unpack(encode(json)))).toBe(text);
      expect(JSON.stringify(decodeValue(packr.pack(json)))).toBe(text);
    });
    fc.assert(property, { seed: 2, numRuns: 500 });
    const more = [undefined, 5n, -(2n ** 100n), new Date(1_700_000_000_123), Buffer.from("ab")];
    expect(packr.unpack(encode(more))).toEqual(more);
  });

  it.each<[unknown, string]>([
    [{ a: [1, () => 1] }, "v.a[1] is a function"],
    [new Map([["k", Symbol()]]), 'v.get("k") is a symbol'],
    [new Map([[/a/, 1]]), "v.keys()[0] is an instance of RegExp"],
    [new Set([1, new Error()]), "v.values()[1] is an instance of Error"],
    [{ "a b": new (class Point {})() }, 'v["a b"] is an instance of Point'],
    [new (class Stack extends Array {})(), "v is an instance of Stack"],
    [new Float32Array(1), "v is an instance of Float32Array"],
    [Object.create({ inherited: 1 }), "v is an instance of a class"],
    [{ [Symbol("s")]: 1 }, "v[Symbol(s)] is a property with a symbol key"],
    [Object.defineProperty({}, "x", { value: 1 }), "v.x is a property that is not enumerable"],
    [{ a: new Array(3) }, "v.a[0] is a hole"],
    [Object.assign([1], { extra: 1 }), "v.extra is an extra property"],
    [Object.assign(new Map(), { extra: 1 }), "v.extra is an extra property"],
  ])("are refused with a path (%#)", (value, text) => {
    expect(() => encode(value)).toThrow(refusal("BAD_VALUE", text));
  });

  it("are refused with both ends of a cycle", () => {
    const ring = { blob: new Uint8Array(MiB), list: [] as unknown[] };
    ring.list.push(ring);
    expect(() => encode({ ring })).toThrow(refusal("BAD_VALUE", "v.ring.list[0] refers back to v.ring"));
  });

  it("may nest 100 deep, also as an argument and in state, and no deeper", () => {
    expect(roundTrip(nested(100))).toEqual(nested(100));
    expect(decodeList(encodeList([nested(100)], "arguments"))).toEqual([nested(100)]);
    expect(stateTrip({ log: [nested(100)] })).toEqual({ log: [nested(100)] });
    expect(() => encode(nested(101))).toThrow(refusal("TOO_LARGE", "100 levels"));
    expect(() => encodeList([nested(100_000)], "arguments")).toThrow(refusal("TOO_LARGE", "arguments[0]"));
  });

  it("may take 4 MiB, and are refused beyond without a walk through the rest", () => {
    expect(encode(new Uint8Array(MAX_VALUE_BYTES - 5)).length).toBe(MAX_VALUE_BYTES);
    let visits = 0;
    let doubling: unknown = {
      get leaf() {
        return ++visits;
      },
    };
    for (let i = 0; i < 90; i++) doubling = [doubling, doubling];
    for (const value of [new Uint8Array(MAX_VALUE_BYTES - 4), "é".repeat(3 * MiB), new Array(2 ** 32 - 1), doubling]) {
      expect(() => encode(value)).toThrow(refusal("TOO_LARGE", "4 MiB"));
    }
    expect(visits).toBeGreaterThan(0);
    expect(visits).toBeLessThan(MAX_VALUE_BYTES / 4);
  });

  it("may be encoded by a getter of another", () => {
    const outer = {
      first: "kept",
      get inner() {
        return encode("something else").length;
      },
    };
    expect(roundTrip(outer)).toEqual({ first: "kept", inner: 15 });
  });
});

describe("the decoder", () => {
  it.each([
    "ddffffffff",
    "dfffffffff",
    "dbffffffff",
    "c6ffffffff",
    "c9ffffffff01",
    "91".repeat(100_000),
    "",
    "c0c0",
    "a1ff",
  ])("refuses false claims and bad bytes (%#)", (hex) =>
    expect(() => decodeValue(Buffer.from(hex, "hex"))).toThrow(Malformed),
  );

  it("refuses wrappers nested without end, and references outside state", () => {
    const wrappers = Buffer.from(`81a161${"d40800".repeat(100_000)}80`, "hex");
    expect(() => decodeState(wrappers)).toThrow(Malformed);
    expect(() => decodeValue(Buffer.from("91d60600000000", "hex"))).toThrow(Malformed);
  });

  it("throws only Malformed on damaged input", () => {
    let refused = 0;
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const property = fc.property(anyValue, edits, (value, changes) => {
      const state = [value, value, Object.freeze({}), new Uint8Array(4).subarray(1)];
      for (const [bytes, decode] of [
        [encode(value), decodeValue],
        [encodeState({ state }, ["state"]), decodeState],
      ] as const) {
        for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
        try {
          decode(bytes);
        } catch (error) {
          expect(error).toBeInstanceOf(Malformed);
          refused++;
        }
      }
    });
    fc.assert(property, { seed: 3, numRuns: 3000 });
    expect(refused).toBeGreaterThan(1000);
  });

  it("copies binary out", () => {
    const bytes = encode(Uint8Array.of(1, 2));
    const value = decodeValue(bytes);
    bytes.fill(0);
    expect(value).toEqual(Uint8Array.of(1, 2));
  });
});

describe("state", () => {
  it("keeps shared parts, cycles, shared memory and what is frozen", () => {
    const memory = Uint8Array.of(1, 2, 3);
    const when = new Date(1);
    const node = { peers: new Set<unknown>(), when };
    node.peers.add(node);
    const copy = stateTrip({ tail: memory.subarray(1), memory, node, when, fixed: Object.freeze([node]) });
    expect(copy.node.peers.has(copy.node)).toBe(true);
    expect(copy.when).toBe(copy.node.when);
    expect(copy.fixed[0]).toBe(copy.node);
    expect([Object.isFrozen(copy.fixed), Object.isFrozen(copy.node)]).toEqual([true, false]);
    copy.memory[1] = 9;
    expect([...copy.tail]).toEqual([9, 3]);
  });

  it("refuses a getter, which a rebuilt replica would have as a stale value", () => {
    const state = Object.defineProperty({}, "total", { get: () => 1, enumerable: true });
    expect(() => measureState({ state }, ["state"])).toThrow(refusal("BAD_VALUE", "this.state.total is a getter"));
  });

  it("is never measured as smaller than it is", () => {
    const property = fc.property(anyValue, (state) => {
      expect(isDeepStrictEqual(stateTrip(state), state)).toBe(true);
      expect(measureState({ state }, ["state"]).bytes).toBeGreaterThanOrEqual(encodeState({ state }, ["state"]).length);
    });
    fc.assert(property, { seed: 4, numRuns: 500 });
  });

  it("is measured exactly at its limit", () => {
    const owner = { state: "a".repeat(MAX_STATE_BYTES - 12) };
    expect(measureState(owner, ["state"]).bytes).toBe(MAX_STATE_BYTES);
    expect(encodeState(owner, ["state"]).length).toBe(MAX_STATE_BYTES);
    owner.state += "a";
    for (const run of [measureState, encodeState])
      expect(() => run(owner, ["state"])).toThrow(refusal("TOO_LARGE", "64 MiB"));
  });
});
