import { ReplicatedObject } from "idps";

/** Shows what code in an object sees of its Node and its host. */
export class Probe extends ReplicatedObject {
  powers() {
    const [a, b] = [1.1, 10];
    return [a ** 4, b ** -4, a ** 4, `${new Date(0)}`, (1234.5).toLocaleString()];
  }

  evaluate(expressions: string[]) {
    return expressions.map((text) => new Function(`return String(${text})`)());
  }

  /** Differs on purpose. */
  newerBuiltIns() {
    return ["Iterator", "Float16Array", "Temporal"].filter((name) => name in globalThis);
  }

  /** For each function of Math, a hash of its results for many arguments of all sizes. */
  mathHashes() {
    const view = new DataView(new ArrayBuffer(8));
    let seed = 1;
    const word = () => {
      seed ^= seed << 13;
      seed ^= seed >>> 17;
      seed ^= seed << 5;
      return seed >>> 0;
    };
    const argument = () => {
      view.setUint32(0, word());
      view.setUint32(4, word());
      const unit = (word() + word() / 4294967296) / 2147483648 - 1;
      return [view.getFloat64(0), unit, unit * 10, unit * 800, Math.round(unit * 300) / 10][word() % 5];
    };
    const functions = Object.getOwnPropertyNames(Math)
      .filter((name) => typeof Math[name] === "function" && name !== "random")
      .map((name) => [name, name === "sumPrecise" ? (...all) => Math[name](all) : Math[name]]);
    functions.push(["**", (x, y) => x ** y], ["%", (x, y) => x % y]);
    return Object.fromEntries(
      functions.map(([name, compute]) => {
        let hash = 0;
        seed = 1;
        for (let i = 0; i < 20_000; i++) {
          const result = compute(argument(), argument());
          view.setFloat64(0, Number.isNaN(result) ? 0.123 : result);
          hash = Math.imul(Math.imul(hash, 31) + view.getInt32(0), 31) ^ view.getInt32(4);
        }
        return [name, hash];
      }),
    );
  }
}
