/**
 * Puts `power` behind `Math.pow` and behind the calls that rewrite.ts makes of `**`, also in code that is made from text.
 *
 * Runs inside the sandbox, from its source text: it may use nothing else of this module.
 */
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
