// The definitions, word for word and at any cost, for the fast code to be checked against.
import type { Coterie, Network } from "../../dist/coterie/index.js";

type Names = readonly string[];

export const inside = (small: Names, large: Names): boolean => small.every((name) => large.includes(name));
export const meets = (x: Names, y: Names): boolean => x.some((name) => y.includes(name));
export const without = (all: Names, some: Names): string[] => all.filter((name) => !some.includes(name));
export const holds = (coterie: Coterie, set: Names): boolean => coterie.some((quorum) => inside(quorum, set));

/** For comparing families of sets whatever their order. */
export const sorted = (sets: Coterie): string[] => sets.map((set) => set.toSorted().join()).sort();

export function subsets<T>(items: readonly T[]): T[][] {
  return Array.from({ length: 2 ** items.length }, (_, bits) => items.filter((_, i) => bits & (1 << i)));
}

export const choose = (names: Names, size: number): string[][] => subsets(names).filter((set) => set.length === size);

export function minSet(sets: Coterie): Coterie {
  const distinct = [...new Map(sets.map((set) => [set.toSorted().join(), set])).values()];
  return distinct.filter((set) => !distinct.some((other) => other !== set && inside(other, set)));
}

export function replace(hosts: Names, coterie: Coterie, set: Names): Coterie {
  return minSet([
    ...subsets(hosts).filter((other) => holds(coterie, other) && !inside(other, set)),
    without(hosts, set),
  ]);
}

/** Every ND coterie: each way to take one of every set and its complement so that all intersect. */
export function ndCoteries(hosts: Names): Coterie[] {
  let families: Coterie[] = [[]];
  for (const set of subsets(hosts.slice(1))) {
    const sides = [set, without(hosts, set)].filter((side) => side.length > 0);
    families = families.flatMap((family) =>
      sides.filter((side) => family.every((other) => meets(side, other))).map((side) => [...family, side]),
    );
  }
  return families.map(minSet);
}

function partsOf(live: Names, links: NonNullable<Network["links"]>): string[][] {
  let parts = live.map((name) => [name]);
  for (const [from, to] of links.filter(([from, to]) => inside([from, to], live))) {
    const joined = parts.filter((part) => meets(part, [from, to]));
    parts = [...parts.filter((part) => !joined.includes(part)), joined.flat()];
  }
  return parts;
}

/** Goes through every state of the network once, and gives the availability of any coterie on it. */
export function availabilityOn({ hosts, switches, links = [] }: Network): (coterie: Coterie) => number {
  const nodes = Object.entries({ ...hosts, ...switches });
  const failing = links.filter((link) => link.length === 3);
  const outcomes = new Map<string, { parts: string[][]; probability: number }>();
  for (const liveNodes of subsets(nodes)) {
    for (const deadLinks of subsets(failing)) {
      const probability = [
        ...nodes.map((node) => (liveNodes.includes(node) ? node[1] : 1 - node[1])),
        ...failing.map((link) => (deadLinks.includes(link) ? 1 - link[2] : link[2])),
      ].reduce((x, y) => x * y);
      const liveLinks = links.filter((link) => !deadLinks.some((dead) => dead === link));
      const parts = partsOf(
        liveNodes.map(([name]) => name),
        liveLinks,
      );
      const key = sorted(parts).join(" ");
      outcomes.set(key, { parts, probability: probability + (outcomes.get(key)?.probability ?? 0) });
    }
  }
  const all = [...outcomes.values()];
  return (coterie) =>
    all.reduce(
      (sum, { parts, probability }) => sum + (parts.some((part) => holds(coterie, part)) ? probability : 0),
      0,
    );
}

/** The sets of hosts that are connected when they and all switches are up. */
export function connectedSets({ hosts, switches = {}, links = [] }: Network): string[][] {
  return subsets(Object.keys(hosts)).filter(
    (set) => set.length > 0 && partsOf([...set, ...Object.keys(switches)], links).some((part) => inside(set, part)),
  );
}

/** Whether some rival gathers a quorum in every connected set that the coterie does, and in one more. */
export function isGraphDominated(network: Network, coterie: Coterie, rivals: readonly Coterie[]): boolean {
  const connected = connectedSets(network);
  const served = connected.filter((set) => holds(coterie, set));
  return rivals.some(
    (rival) =>
      served.every((set) => holds(rival, set)) && connected.filter((set) => holds(rival, set)).length > served.length,
  );
}

export function localMajority(processes: Readonly<Record<string, Names>>, process: string): Coterie {
  let unions: Coterie = [[]];
  for (const resource of processes[process] ?? []) {
    const users = Object.keys(processes).filter((name) => processes[name]?.includes(resource));
    const majorities = choose(users, Math.floor(users.length / 2) + 1);
    unions = minSet(unions.flatMap((union) => majorities.map((majority) => [...new Set([...union, ...majority])])));
  }
  return unions;
}
