import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { weigh } from "../../dist/coterie/availability.js";
import {
  availability,
  checkCoterie,
  dominates,
  dominationWitness,
  findFlaw,
  graphDominationWitness,
  localMajority,
  reassign,
  replace,
  weightedMajority,
} from "../../dist/coterie/index.js";
import { modelOf } from "../../dist/coterie/network.js";
import { sampleParts } from "../../dist/coterie/sampling.js";
import * as naive from "./naive.js";
import { coteries, families, hostNames, networks, ring } from "./networks.js";

const HOSTS = hostNames(5);
const ND = naive.ndCoteries(HOSTS);
const ND_KEYS = new Set(ND.map((coterie) => naive.sorted(coterie).join(" ")));
const isNd = (coterie: readonly (readonly string[])[]) => ND_KEYS.has(naive.sorted(coterie).join(" "));
const anyCoterie = fc.oneof(coteries(HOSTS), fc.constantFrom(...ND));

/** Checks a property that says which case it met, and that it met all of `cases`. */
function forAll<T>(inputs: fc.Arbitrary<T>, numRuns: number, cases: unknown[], check: (input: T) => unknown): void {
  const met = new Set<unknown>();
  fc.assert(
    fc.property(inputs, (input) => void met.add(check(input))),
    { numRuns, seed: 1 },
  );
  expect(met).toEqual(new Set(cases));
}

describe("against the definitions", () => {
  it("starts from all 81 ND coteries of five hosts", () => expect(ND_KEYS.size).toBe(81));

  it("tells a coterie from what is none, with the pair at fault", () => {
    forAll(families(HOSTS), 150, ["disjoint", "redundant", undefined], (sets) => {
      const flaw = findFlaw(HOSTS, sets);
      const [first = [], second = []] = flaw?.pair ?? [];
      if (flaw) expect(sets).toEqual(expect.arrayContaining([first, second]));
      if (sets.every((x) => sets.every((y) => naive.meets(x, y)))) {
        expect(naive.sorted(checkCoterie(HOSTS, sets))).toEqual(naive.sorted(naive.minSet(sets)));
        expect(flaw?.kind).toBe(naive.minSet(sets).length < sets.length ? "redundant" : undefined);
        expect(naive.inside(second, first)).toBe(true);
      } else expect([flaw?.kind, naive.meets(first, second)]).toEqual(["disjoint", false]);
      return flaw?.kind;
    });
  });

  it("lists weighted majorities", () => {
    const tables = fc.array(fc.nat(4), { minLength: 5, maxLength: 5 }).filter((votes) => votes.some(Boolean));
    forAll(tables, 50, [true, false], (counts) => {
      const votes = Object.fromEntries(HOSTS.map((host, i) => [host, counts[i] as number]));
      const sum = (set: string[]) => set.reduce((total, host) => total + (votes[host] as number), 0);
      const expected = naive.minSet(naive.subsets(HOSTS).filter((set) => 2 * sum(set) > sum(HOSTS)));
      expect(naive.sorted(weightedMajority(votes))).toEqual(naive.sorted(expected));
      return isNd(expected);
    });
  });

  it("lists local majorities", () => {
    const uses = fc.subarray(["r1", "r2", "r3", "r4"], { minLength: 1 });
    forAll(fc.record(Object.fromEntries(hostNames(6).map((name) => [name, uses]))), 30, [undefined], (processes) => {
      for (const [name, coterie] of Object.entries(localMajority(processes))) {
        expect(naive.sorted(coterie)).toEqual(naive.sorted(naive.localMajority(processes, name)));
      }
    });
  });

  it("knows which coterie dominates which", () => {
    forAll(fc.tuple(anyCoterie, anyCoterie), 150, [true, false], ([x, y]) => {
      const expected = String(naive.sorted(x)) !== String(naive.sorted(y)) && y.every((set) => naive.holds(x, set));
      expect([dominates(x, y), dominates(x, x)]).toEqual([expected, false]);
      return expected;
    });
  });

  it("tests for ND, with a witness that makes a dominating coterie", () => {
    forAll(anyCoterie, 100, [true, false], (coterie) => {
      const witness = dominationWitness(coterie);
      expect(witness === undefined).toBe(isNd(coterie));
      if (witness) expect(dominates(checkCoterie(HOSTS, [...coterie, witness]), coterie)).toBe(true);
      return isNd(coterie);
    });
  });

  it("tests for G-ND, with a witness that makes a G-dominating coterie", () => {
    forAll(fc.tuple(networks(HOSTS), anyCoterie), 100, [true, false], ([network, coterie]) => {
      const witness = graphDominationWitness({ ...network, coterie });
      const rivals = witness ? [naive.replace(HOSTS, coterie, naive.without(HOSTS, witness))] : ND;
      expect(naive.isGraphDominated(network, coterie, rivals)).toBe(witness !== undefined);
      return witness === undefined;
    });
  });

  it("replaces", () => {
    forAll(fc.tuple(anyCoterie, fc.subarray(HOSTS, { maxLength: 4 })), 100, [true, false], ([coterie, set]) => {
      const expected = naive.replace(HOSTS, coterie, set);
      expect(naive.sorted(replace(HOSTS, coterie, set))).toEqual(naive.sorted(expected));
      return naive.holds(coterie, set);
    });
  });

  it("works out availability, whether links fail or not", () => {
    forAll(fc.tuple(networks(HOSTS, 3), anyCoterie), 50, [true, false], ([network, coterie]) => {
      const figure = availability({ ...network, coterie });
      expect(figure.availability).toBeCloseTo(naive.availabilityOn(network)(coterie), 13);
      expect(figure).toMatchObject({ estimate: false, error: 0 });
      return network.links?.some((link) => link.length === 3);
    });
  });

  it("samples each part as often as it occurs", () => {
    const links = [
      ...(ring(4, 0).links ?? []).map(([x, y]) => [x, y, 0.6]),
      ["h1", "s"],
      ["h3", "s", 0.3],
      ["h3", "s", 0.5],
    ];
    const model = modelOf({ hosts: { h1: 0.9, h2: 0.5, h3: 0.7, h4: 1 }, switches: { s: 0.8 }, links });
    const counts = Array.from({ length: 16 }, () => 0);
    const samples = sampleParts(model, { samples: 40_000 }, 0, (part) => {
      const set = part.subarray(0, 4).reduce((mask, member, i) => mask | (member << i), 0);
      counts[set] = (counts[set] as number) + 1;
    });
    const exact = weigh(model, {}).ofSet;
    for (const [set, count] of counts.entries())
      expect(Math.abs(count / samples - (exact[set] as number))).toBeLessThan(0.008);
  });
});

describe.each([1, 2] as const)("Algorithm %i", (algorithm) => {
  it("gives a coterie, and never lowers availability", () => {
    forAll(fc.tuple(networks(HOSTS, 1), anyCoterie), 60, [true, false], ([network, given]) => {
      const { coterie, before, after } = reassign({ ...network, coterie: given }, algorithm);
      const truth = naive.availabilityOn(network);
      expect(findFlaw(HOSTS, coterie)).toBeUndefined();
      expect(before.availability).toBeCloseTo(truth(given), 13);
      expect(after.availability).toBeCloseTo(truth(coterie), 13);
      expect(after.availability).toBeGreaterThanOrEqual(before.availability - 1e-15);
      return after.availability > before.availability + 1e-9;
    });
  });

  it(algorithm === 1 ? "keeps ND" : "keeps ND, and makes it G-ND", () => {
    forAll(fc.tuple(networks(HOSTS), fc.constantFrom(...ND)), 100, [true, false], ([network, given]) => {
      const { coterie } = reassign({ ...network, coterie: given }, algorithm);
      expect(isNd(coterie)).toBe(true);
      if (algorithm === 2) expect(naive.isGraphDominated(network, coterie, ND)).toBe(false);
      return String(naive.sorted(coterie)) === String(naive.sorted(given));
    });
  });
});
