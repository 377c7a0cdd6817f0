import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { checkJournal } from "../../dist/sim/checks/journal.js";
import { checkLinearizable, registerModel } from "../../dist/sim/checks/linearizable.js";

const write = (value, output, startMs, endMs) => ({ input: { op: "write", value }, output, startMs, endMs });
const read = (output, startMs, endMs) => ({ input: { op: "read" }, output, startMs, endMs });
const check = (history, steps) => checkLinearizable(registerModel, history, steps);

/** Tries every order. */
function naive(state, rest) {
  if (rest.every(({ endMs }) => endMs === Infinity)) return true;
  return rest.some((op) => {
    const next = registerModel.step(state, op.input);
    if (rest.some((other) => other.endMs < op.startMs) || (op.endMs < Infinity && next.output !== op.output))
      return false;
    return naive(
      next.state,
      rest.filter((other) => other !== op),
    );
  });
}

describe("the linearizability checker", () => {
  test("lets calls that overlap go in either order", () => {
    expect(check([write(1, 0, 0, 10), read(0, 1, 2), read(1, 3, 4)])).toBe("linearizable");
  });

  test("refuses a stale read, and a value that comes back", () => {
    expect(check([write(1, 0, 0, 1), read(0, 2, 3)])).toBe("illegal");
    expect(check([write(1, 0, 0, 10), read(1, 1, 2), read(0, 3, 4)])).toBe("illegal");
  });

  test("lets a call of unknown outcome run late or never, but not early or twice", () => {
    const lost = write(1, undefined, 5, Infinity);
    expect(check([lost, read(0, 6, 7)])).toBe("linearizable");
    expect(check([lost, read(0, 6, 7), read(1, 8, 9)])).toBe("linearizable");
    expect(check([lost, read(1, 0, 1)])).toBe("illegal");
    expect(check([lost, write(2, 1, 6, 7), read(1, 8, 9)])).toBe("illegal");
  });

  test("says so when it runs out of steps", () => {
    expect(check([write(1, 0, 0, 1), read(1, 2, 3), read(1, 4, 5)], 1)).toBe("undecided");
  });

  test("agrees with a search of every order", () => {
    const small = fc.integer({ min: 0, max: 2 });
    const operation = fc
      .tuple(
        fc.constantFrom("read", "write", "swap"),
        small,
        small,
        small,
        fc.nat(8),
        fc.constantFrom(0, 1, 3, 8, Infinity),
      )
      .map(([op, value, expected, output, startMs, ms]) => ({
        input: { op, value, expected },
        output,
        startMs,
        endMs: startMs + ms,
      }));
    const verdicts = new Set();
    const agrees = fc.property(fc.array(operation, { maxLength: 6 }), (history) => {
      verdicts.add(check(history));
      expect(check(history)).toBe(naive(0, history) ? "linearizable" : "illegal");
    });
    fc.assert(agrees, { seed: 1, numRuns: 3000 });
    expect(verdicts.size).toBe(2);
  });
});

describe("the journal checker", () => {
  const call = (id, result, more) => ({
    id,
    result,
    client: `c${id}`,
    outcome: "acknowledged",
    startMs: 0,
    endMs: 9,
    ...more,
  });

  test("passes calls of unknown outcome whether or not they ran", () => {
    const calls = [call(1, 1), call(2, undefined, { outcome: "unknown" }), call(3, undefined, { outcome: "unknown" })];
    expect(() => checkJournal("j", calls, [1, 3])).not.toThrow();
  });

  test.each([
    [/ran twice/, [call(1, 1)], [1, 1]],
    [/nobody sent/, [], [1]],
    [/reported as not run/, [call(1, undefined, { outcome: "not-run" })], [1]],
    [/nothing lost/, [call(1, 1)], []],
    [/was told 2/, [call(1, 2)], [1]],
    [/overtook/, [call(1, 2, { client: "c" }), call(2, 1, { client: "c" })], [2, 1]],
    [/linearizability/, [call(1, 2), call(2, 1, { startMs: 10, endMs: 11 })], [2, 1]],
  ])("finds %s", (complaint, calls, list) => {
    expect(() => checkJournal("j", calls, list)).toThrow(complaint);
  });
});
