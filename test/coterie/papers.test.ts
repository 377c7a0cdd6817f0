import { describe, expect, it } from "vitest";
import {
  availability,
  type Coterie,
  faultyAtLeast,
  type Link,
  localMajority,
  majority,
  optimize,
  reassign,
} from "../../dist/coterie/index.js";
import { choose, without } from "./naive.js";
import { alike } from "./networks.js";

const HOSTS = [..."1234567"];

/** Every placement of each type of coterie. A figure in the table is the mean over them. */
const TYPES: Record<string, Coterie[]> = {
  "3-majority": choose(HOSTS, 3).map(majority),
  "6-array": HOSTS.map((hub) => [...without(HOSTS, [hub]).map((rim) => [hub, rim]), without(HOSTS, [hub])]),
  "5-majority": choose(HOSTS, 5).map(majority),
  "7-majority": [majority(HOSTS)],
};

// The figures are Table 3 of Harada and Yamashita's paper on quorum reassignment: for each type, the availability at
// first, after Algorithm I and after Algorithm II. The graphs are ones that give those figures, and may differ
// from the paper's drawings. The optima come from a computation independent of this code.
const GRAPHS = [
  {
    name: "G1",
    pairs: "12 16 23 27 34 37 45 56",
    table: {
      "3-majority": [0.8267, 0.8321, 0.8397],
      "6-array": [0.8277, 0.8441, 0.846],
      "5-majority": [0.825, 0.8304, 0.8328],
      "7-majority": [0.8192, 0.8274, 0.8274],
    },
    optimum: 0.896,
  },
  {
    name: "G2",
    pairs: "14 15 23 24 25 36 37 47 56 67",
    table: {
      "3-majority": [0.8784, 0.9033, 0.9033],
      "6-array": [0.8423, 0.8837, 0.8837],
      "5-majority": [0.9159, 0.9237, 0.9237],
      "7-majority": [0.9306, 0.9314, 0.9314],
    },
    optimum: 0.934707,
  },
  {
    name: "G3",
    pairs: "12 14 16 17 23 25 26 27 34 35 46 56",
    table: {
      "3-majority": [0.8831, 0.9105, 0.9105],
      "6-array": [0.8447, 0.886, 0.886],
      "5-majority": [0.9231, 0.9358, 0.9358],
      "7-majority": [0.9404, 0.9454, 0.9454],
    },
    optimum: 0.946995,
  },
  {
    name: "G4",
    pairs: "12 16 17 24 25 34 35 36 37 46 47 56 57 67",
    table: {
      "3-majority": [0.8927, 0.9095, 0.9095],
      "6-array": [0.85, 0.8785, 0.8785],
      "5-majority": [0.9376, 0.9423, 0.9423],
      "7-majority": [0.9601, 0.9601, 0.9601],
    },
    optimum: 0.961741,
  },
  {
    name: "G5",
    pairs: "12 14 15 16 17 24 25 26 34 35 36 37 45 47 57 67",
    table: {
      "3-majority": [0.8953, 0.9069, 0.9069],
      "6-array": [0.8517, 0.8719, 0.8719],
      "5-majority": [0.9414, 0.9442, 0.9442],
      "7-majority": [0.9667, 0.9667, 0.9667],
    },
    optimum: 0.966656,
  },
];

/** The paper prints 0.8321 here. An independent computation gives what this code does. */
const MISPRINT = { graph: "G1", type: "3-majority", column: 1, figure: 0.8371 };

describe.each(GRAPHS)("quorum reassignment on $name", ({ name, pairs, table, optimum }) => {
  const links = pairs.split(" ").map((pair): Link => [pair.charAt(0), pair.charAt(1)]);
  const network = { hosts: alike(HOSTS, 0.8), links };

  it.each(Object.entries(table))("gives the published figures for the %s", (type, published) => {
    const rows = (TYPES[type] as Coterie[]).map((coterie) => {
      const given = { ...network, coterie };
      return [availability(given), reassign(given, 1).after, reassign(given, 2).after];
    });
    for (const [column, figure] of published.entries()) {
      const mean = rows.reduce((sum, row) => sum + (row[column]?.availability as number), 0) / rows.length;
      const isMisprint = name === MISPRINT.graph && type === MISPRINT.type && column === MISPRINT.column;
      expect(Math.abs(mean - (isMisprint ? MISPRINT.figure : figure))).toBeLessThan(0.00015);
    }
  });

  it("finds the optimum", async () => {
    const { coterie, after, proven } = await optimize(network);
    expect(proven).toBe(true);
    expect(Math.abs(after.availability - optimum)).toBeLessThan(1e-6);
    expect(availability({ ...network, coterie }).availability).toBeCloseTo(after.availability, 14);
  });
});

it("gives the local majority coteries of Cheng, Wada, Hashimoto and Noguchi, §3.2", () => {
  const quorums = (text: string) => text.split(" ").map((digits) => [...digits].map((digit) => `p${digit}`));
  const processes = { p1: ["r1"], p2: ["r1"], p3: ["r1", "r2"], p4: ["r1", "r2"], p5: ["r2", "r3"], p6: ["r3"] };
  expect(localMajority(processes)).toEqual({
    p1: quorums("123 124 134 234"),
    p2: quorums("123 124 134 234"),
    p3: quorums("134 234 1235 1245"),
    p4: quorums("134 234 1235 1245"),
    p5: quorums("356 456"),
    p6: quorums("56"),
  });
});

describe("the reliability formulas of Seki, Okataku and Tamura", () => {
  it("gives the paper's example, and small clusters", () => {
    const example = faultyAtLeast(49, 100, 0.001);
    expect(example.probability.toPrecision(5)).toBe("9.4089e-119");
    expect(example.bound.probability).toBe(1e-45);
    expect(faultyAtLeast(2, 3, 0.001).probability).toBe(2.998e-6);
    expect(faultyAtLeast(3, 5, 0.001).probability).toBe(9.985006e-9);
    expect([0, 1].map((p) => faultyAtLeast(2, 3, p).probability)).toEqual([0, 1]);
  });

  it.each([
    [1, 7, 2],
    [40, 128, 3],
    [65, 128, 1_000_000],
    [600, 1200, 10],
  ])("agrees with whole numbers on %i of %i, each 1 in %i", (least, count, oneIn) => {
    let cases = 0n;
    for (let k = 0n, ways = 1n; k <= count; ways = (ways * (BigInt(count) - k)) / ++k) {
      if (k >= least) cases += ways * BigInt(oneIn - 1) ** (BigInt(count) - k);
    }
    const digits = String(cases);
    const log10 = digits.length + Math.log10(Number(`0.${digits}`)) - count * Math.log10(oneIn);
    expect(faultyAtLeast(least, count, 1 / oneIn).log10).toBeCloseTo(log10, 9);
  });
});
