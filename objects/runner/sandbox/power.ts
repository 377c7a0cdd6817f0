// A `Math.pow` and `**` that give the same bits on every Node and processor.
// Each function here runs inside the sandbox, from its source text: it may use nothing else of this module.
/**
 * Only adds, multiplies and divides. It works with pairs of doubles, so it gives the nearest double in all but the
 * closest of cases. Deployed code depends on every bit of it: a change needs a new EDITION_LINE.
 */
export function makePower(): (base: number, exponent: number) => number {
  const { abs, round, sqrt } = Math;
  const { isFinite: finite, isInteger } = Number;
  const LN2 = Math.LN2;
  const LN2_LOW = 2.3190468138462996e-17;
  const SMALLEST_NORMAL = 2.2250738585072014e-308;
  const bits = new DataView(new ArrayBuffer(8));

  // Each operation leaves its result here: the nearest double, and what is left over.
  const last = { high: 0.5, low: 0.5 };

  function settle(high: number, low: number): void {
    last.high = high + low;
    last.low = low - (last.high - high);
  }

  function add(a: number, aLow: number, b: number, bLow: number): void {
    const sum = a + b;
    const ofB = sum - a;
    settle(sum, a - (sum - ofB) + (b - ofB) + (aLow + bLow));
  }

  /** Dekker's product: halves of 26 bits multiply without rounding. */
  function multiply(a: number, aLow: number, b: number, bLow: number): void {
    const a1 = a * 134217729 - (a * 134217729 - a);
    const b1 = b * 134217729 - (b * 134217729 - b);
    const a2 = a - a1;
    const b2 = b - b1;
    const product = a * b;
    settle(product, a1 * b1 - product + a1 * b2 + a2 * b1 + a2 * b2 + (a * bLow + aLow * b));
  }

  function divide(a: number, aLow: number, b: number, bLow: number): void {
    const quotient = a / b;
    multiply(quotient, 0, b, bLow);
    settle(quotient, (a - last.high - last.low + aLow) / b);
  }

  function twoTo(exponent: number): number {
    bits.setUint32(0, (exponent + 1023) << 20);
    bits.setUint32(4, 0);
    return bits.getFloat64(0);
  }

  /** In two steps, because 2 ** exponent itself may be out of range. */
  const scale = (x: number, exponent: number): number => x * twoTo(exponent >> 1) * twoTo(exponent - (exponent >> 1));

  /** The whole number nearest to log2(x). */
  function magnitude(x: number): number {
    if (x < SMALLEST_NORMAL) return magnitude(x * twoTo(64)) - 64;
    bits.setFloat64(0, x);
    const top = bits.getUint32(0);
    return (top >>> 20) - ((top & 0xfffff) > 0x6a09e ? 1022 : 1023);
  }

  /** last * 2 ** exponent, rounded once. */
  function finish(exponent: number): number {
    const { high, low } = last;
    const size = exponent + magnitude(high);
    if (size > 1100) return Infinity;
    if (size < -1100) return 0;
    const own = size - exponent;
    const near = scale(high, -own);
    const result = scale(near, size);
    if (result > SMALLEST_NORMAL) return result;
    // So small a number has fewer bits. If `high` lay halfway between two of them, `low` decides.
    const dropped = near - scale(result, -size);
    const wasTie = abs(dropped) === twoTo(-1075 - size);
    return wasTie && dropped * low > 0 ? result + (low > 0 ? 5e-324 : -5e-324) : result;
  }

  /** By squaring, which is exact for as long as the result fits a pair. */
  function wholePower(x: number, count: number): void {
    settle(x, 0);
    for (let bit = 30 - Math.clz32(abs(count)); bit >= 0; bit--) {
      multiply(last.high, last.low, last.high, last.low);
      if ((abs(count) >> bit) & 1) multiply(last.high, last.low, x, 0);
    }
    if (count < 0) divide(1, 0, last.high, last.low);
  }

  /** The first `count` coefficients of a series, as pairs: 1 / divisor(n). */
  function coefficients(count: number, divisor: (n: number) => number): Float64Array {
    const pairs = new Float64Array(2 * count);
    for (let n = 0; n < count; n++) {
      divide(1, 0, divisor(n), 0);
      pairs.set([last.high, last.low], 2 * n);
    }
    return pairs;
  }
  const factorial = (n: number): number => (n > 1 ? n * factorial(n - 1) : 1);
  const ATANH = coefficients(18, (n) => 2 * n + 1);
  const EXP = coefficients(20, factorial);

  /** The later terms are so small that plain doubles do for them. */
  function sumSeries(pairs: Float64Array, x: number, xLow: number): void {
    let at = pairs.length - 2;
    let tail = 0;
    for (; at >= 16; at -= 2) tail = tail * x + (pairs[at] as number);
    settle(tail, 0);
    for (; at >= 0; at -= 2) {
      multiply(last.high, last.low, x, xLow);
      add(last.high, last.low, pairs[at] as number, pairs[at + 1] as number);
    }
  }

  /** ln x = 2 atanh((x - 1) / (x + 1)), for x near 1. */
  function logarithm(x: number): void {
    add(x, 0, 1, 0);
    divide(x - 1, 0, last.high, last.low);
    const { high, low } = last;
    multiply(high, low, high, low);
    sumSeries(ATANH, last.high, last.low);
    multiply(last.high, last.low, 2 * high, 2 * low);
  }

  function ofPositive(x: number, y: number): number {
    if (x === 1) return 1;
    if (x === 0 || x === Infinity || abs(y) > 1e20) return x > 1 === y > 0 ? Infinity : 0;
    if (y === 0.5) return sqrt(x);
    const twos = magnitude(x);
    const near = scale(x, -twos);
    if (isInteger(y) && abs(y) <= 1100) {
      wholePower(near, y);
      return finish(twos * y);
    }
    multiply(twos, 0, LN2, LN2_LOW);
    const { high: whole, low: wholeLow } = last;
    logarithm(near);
    add(last.high, last.low, whole, wholeLow);
    multiply(last.high, last.low, y, 0);
    const { high, low } = last;
    if (abs(high) > 800) return high > 0 ? Infinity : 0;
    const exponent = round(high / LN2);
    multiply(-exponent, 0, LN2, LN2_LOW);
    add(high, low, last.high, last.low);
    sumSeries(EXP, last.high, last.low);
    return finish(exponent);
  }

  return (x, y) => {
    if (y === 2) return x * x;
    if (y === 0) return 1;
    if (Number.isNaN(x) || Number.isNaN(y) || (abs(x) === 1 && !finite(y))) return NaN;
    if (x < 0 && finite(x) && finite(y) && !isInteger(y)) return NaN;
    const size = ofPositive(abs(x), y);
    return (x < 0 || 1 / x < 0) && abs(y % 2) === 1 ? -size : size;
  };
}

/** Puts `power` behind `Math.pow` and the calls of rewrite-powers.ts, also in code that is made from text. */
export function installPower(power: (x: number, y: number) => number, rewrite: (text: string) => string): void {
  /** Converts as arithmetic does, and leaves a bigint as it is. */
  const numeric = (value: unknown): number => -(-(value as number));

  function operator(base: unknown, exponent: unknown): number {
    const x = numeric(base);
    const y = numeric(exponent);
    return typeof x === "number" && typeof y === "number" ? power(x, y) : x ** y;
  }
  Math.pow = { pow: (x: number, y: number) => power(+x, +y) }.pow;

  function rewritten(text: unknown): unknown {
    try {
      return typeof text === "string" ? rewrite(text) : text;
    } catch (error) {
      throw new SyntaxError((error as Error).message);
    }
  }

  // Only the real eval sees its caller's variables, so a direct call is handed that, and rewrites its text itself.
  // biome-ignore lint/security/noGlobalEval: it is the objects' own, which is being wrapped
  const nativeEval = globalThis.eval;
  let givenEval: unknown = { eval: (text: unknown) => nativeEval(rewritten(text) as string) }.eval;
  let isDirect = false;
  Object.defineProperty(globalThis, "eval", {
    get: () => (isDirect ? nativeEval : givenEval),
    set(value) {
      givenEval = value;
    },
  });

  for (const sample of [() => {}, async () => {}, function* () {}, async function* () {}]) {
    const prototype: object = Object.getPrototypeOf(sample);
    const native = prototype.constructor;
    const construct = (_: unknown, args: unknown[], type: object = native): object => {
      const made: object = Reflect.construct(native, args, type as FunctionConstructor);
      const text = `(${Function.prototype.toString.call(made)})`;
      const changed = rewritten(text) as string;
      return changed === text ? made : Object.setPrototypeOf(nativeEval(changed), Object.getPrototypeOf(made));
    };
    const value = new Proxy(native, { construct, apply: (_, __, args) => construct(native, args) });
    Object.defineProperty(prototype, "constructor", { value });
    if (native === Function) Reflect.set(globalThis, "Function", value);
  }

  type Access = (object: unknown, key: unknown, value?: number) => unknown;
  const helpers = {
    power: operator,
    raise(read: Access, write: Access, object: unknown, key: unknown) {
      const base = read(object, key);
      return (exponent: unknown) => write(object, key, operator(base, exponent));
    },
    directEval() {
      isDirect = true;
      return (result: unknown) => result;
    },
    get evalText() {
      // This is read right after `eval` is, and before the text's own expression runs, which may throw or await.
      isDirect = false;
      return rewritten;
    },
  };
  Object.defineProperty(globalThis, "__idps", { value: helpers });
}
