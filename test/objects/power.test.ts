import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { Random } from "../../core/random.js";
import { bundleFile, bundleSource } from "../../objects/deploy/bundle.js";
import { makePower } from "../../objects/runner/sandbox/power.js";
import { scratchFolder } from "../support/cli.js";
import { Rig, thing, thrownBy } from "./runner-rig.js";

const power = makePower();

/** A positive double, exactly, in units of 2 ** -1074. */
function units(x: number): bigint {
  const [bits] = new BigUint64Array(Float64Array.of(x).buffer);
  const fraction = BigInt.asUintN(52, bits);
  return bits >> 52n ? (fraction + (1n << 52n)) << ((bits >> 52n) - 1n) : fraction;
}

function step(x: number, by: bigint): number {
  const doubles = Float64Array.of(x);
  new BigUint64Array(doubles.buffer)[0] += by;
  return doubles[0];
}

/** Whether x ** (top / bottom) lies between the midpoints on both sides of `result`, by whole numbers alone. */
function isNearest(result: number, x: number, top: number, bottom: number): boolean {
  const [t, b] = [BigInt(Math.abs(top)), BigInt(bottom)];
  const [below, above] = [-1n, 1n].map((by) => (units(result) + units(step(result, by))) ** b);
  const [over, under] = top > 0 ? [units(x) ** t, 1n << (1074n * t)] : [1n << (1074n * t), units(x) ** t];
  return below * under <= over << (1075n * b) && over << (1075n * b) <= above * under;
}

describe("the power function", () => {
  it("gives the nearest double", () => {
    const random = new Random(1, 2, 3);
    for (let i = 0; i < 3000; i++) {
      const bottom = [1, 2, 4, 8][i % 4];
      const top = (1 + (random.u32() % 24)) * (i % 8 < 4 ? 1 : -1);
      // Every third result is close to the smallest or the largest double.
      const size = i % 3 === 0 && Math.abs(top) > 2 * bottom ? [-1070, -1023, 990][(i % 9) / 3] * (bottom / top) : 0;
      const x = (1 + random.float() / 16 + random.float() / 2 ** 32) * 2 ** (size || 8 * random.float() - 4);
      expect(isNearest(power(x, top / bottom), x, top, bottom), `${x} ** (${top} / ${bottom})`).toBe(true);
    }
  });

  it("keeps exact results exact", () => {
    for (let n = -323; n <= 308; n++) expect(power(10, n)).toBe(Number(`1e${n}`));
    for (let n = -1074, x = 5e-324; n <= 1024; n++, x *= 2) expect(power(2, n)).toBe(x);
    expect([power(9, 1.5), power(16, -0.25), power(-3, 33)]).toEqual([27, 0.5, Number((-3n) ** 33n)]);
  });

  it("has the language's special cases", () => {
    const sizes = [0, 1, 2, 4, 0.25, 2 ** 53 - 1, 2 ** 53, 1e300, Infinity];
    const special = [NaN, ...sizes, ...sizes.map((size) => -size)];
    const isSpecial = (x: number) => !Number.isFinite(x) || x === 0 || Math.abs(x) === 1;
    for (const x of special) {
      for (const y of special) if (isSpecial(x ** y)) expect(power(x, y), `${x} ** ${y}`).toBe(x ** y);
    }
  });
});

describe("powers in deployed code", () => {
  // A case that this Node gets wrong, so that any use of its own power shows.
  const x = Array.from({ length: 100_000 }, (_, i) => 1 + i / 1000).find((base) => base ** 7 !== power(base, 7));
  const FORMS = [
    "return x ** 7",
    "return(x)/* ** */**(7)",
    "return x ** 7 ** 1",
    "return (x ** 1) ** 7",
    "return Math.pow(x, '7')",
    "return ({ valueOf: () => x }) ** '7'",
    "x **= 7; return x",
    "const o = { a: { x } }; (o.a.x) **= 7; return o.a.x",
    "const all = [[x]]; let i = 0, j = 0; all[i++][0, j++] **= 7; return all[i - 1][j - 1]",
    "const o = { x }; o.x **= (o.x = 0, await 7); return o.x",
    "return new (class { #x = x; go() { return this.#x **= 7; } })().go()",
    "return { __proto__: { x }, go() { super.x **= 7; return this.x; } }.go()",
    "return eval('x ** 7')",
    "return eval(await 'eval(`x **= 7`)')",
    "return (0, eval)(x + ' ** 7')",
    "return globalThis.eval(x + ' ** 7')",
    "return new Function('a', 'b = a ** 7', 'return b')(x)",
    "return Function('o', 'o\\n.x\\n**= 7 // **\\nreturn o.x')({ x })",
    "return (async () => {}).constructor('a', 'return await 7 && a ** 7')(x)",
    "return (function* () {}).constructor('a', 'yield a ** 7')(x).next().value",
  ];
  const rig = new Rig(thing(FORMS.map((form, i) => `async form${i}(x) { ${form}; }`).join("\n")));

  it.each(FORMS.map((form, i) => [form, i]))("%s", (_, i) => {
    expect(rig.call(`form${i}`, x)).toBe(power(x, 7));
  });

  it("leaves bigints, text and errors as the language has them", () => {
    const other = new Rig(
      thing(`
        big(n) { n **= 2n; return n ** 40n; }
        text() { return ["a ** b", /\\**/.source, eval("'**'"), eval(7), (() => {}) instanceof Function]; }
        mixed(n) { return n ** 2; }
        math(n) { return Math.pow(n, n); }
        broken() { return eval("1 ** "); }`),
    );
    expect(other.call("big", 3n)).toBe(3n ** 80n);
    expect(other.call("text")).toEqual(["a ** b", "\\**", "**", 7, true]);
    for (const method of ["mixed", "math"]) expect(other.failure(method, 2n)).toMatchObject({ name: "TypeError" });
    expect(other.failure("broken")).toMatchObject({ name: "SyntaxError" });
  });

  it("reaches into libraries", async () => {
    const dir = scratchFolder();
    mkdirSync(join(dir, "node_modules/curve"), { recursive: true });
    writeFileSync(join(dir, "node_modules/curve/index.js"), "exports.curve = (x) => x ** 7;");
    const text = `import { ReplicatedObject } from "idps"; import { curve } from "curve";
      export class Thing extends ReplicatedObject { go(x) { return curve(x); } }`;
    writeFileSync(join(dir, "thing.ts"), text);
    expect(new Rig((await bundleFile(join(dir, "thing.ts"))).source).call("go", x)).toBe(power(x, 7));
  });

  it("still says where an error was thrown", () => {
    const text = `import { ReplicatedObject } from "idps";
      const f = (a) => a ** a ** a ** a ** a ** a;
      throw new Error(f(1));
      export class Thing extends ReplicatedObject { a() {} b() {} }`;
    expect(thrownBy(() => bundleSource(text, "thing.ts"))).toMatchObject({
      message: expect.stringMatching(/^thing\.ts:3:13: /),
    });
  });

  it("are Node's own in a bundle that an earlier release stored", () => {
    const stored = `exports.Thing = class extends require("idps").ReplicatedObject {
      go(x) { return [x ** 7, Math.pow(x, 7), eval("x ** 7")]; } }`;
    expect(new Rig(Buffer.from(stored)).call("go", x)).toEqual([x ** 7, x ** 7, x ** 7]);
  });
});
