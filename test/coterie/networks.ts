import fc from "fast-check";
import type { Coterie, Link, Network } from "../../dist/coterie/index.js";
import { choose, meets, minSet } from "./naive.js";

export const hostNames = (count: number): string[] => Array.from({ length: count }, (_, i) => `h${i + 1}`);

export function alike(names: readonly string[], probability: number): Record<string, number> {
  return Object.fromEntries(names.map((name) => [name, probability]));
}

export function ring(count: number, probability: number): Network {
  const names = hostNames(count);
  return { hosts: alike(names, probability), links: names.map((name, i) => [name, names[(i + 1) % count] as string]) };
}

export const odds = fc.integer({ min: 0, max: 20 }).map((twentieths) => twentieths / 20);

/** Connected or not, with a switch or two or none, and up to `failing` further links that fail. */
export function networks(names: readonly string[], failing = 0): fc.Arbitrary<Network> {
  const oddsOf = (nodes: readonly string[]) => fc.record(Object.fromEntries(nodes.map((name) => [name, odds])));
  return fc.subarray(["s1", "s2"]).chain((switches) => {
    const pairs = choose([...names, ...switches], 2) as [string, string][];
    const shaky = fc.tuple(fc.constantFrom(...pairs), odds).map(([pair, up]): Link => [...pair, up]);
    const links = fc.tuple(fc.subarray(pairs), fc.array(shaky, { maxLength: failing })).map((both) => both.flat());
    return fc.record({ hosts: oddsOf(names), switches: oddsOf(switches), links });
  });
}

export const families = (names: readonly string[]) =>
  fc.array(fc.subarray([...names], { minLength: 1 }), { minLength: 1, maxLength: 8 });

/** Dominated or not. */
export function coteries(names: readonly string[]): fc.Arbitrary<Coterie> {
  const keep = (kept: string[][], set: string[]) => (kept.every((other) => meets(set, other)) ? [...kept, set] : kept);
  return families(names).map((sets) => minSet(sets.reduce(keep, [])));
}
