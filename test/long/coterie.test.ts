import { resolve } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { score, weigh } from "../../dist/coterie/availability.js";
import {
  availability,
  checkCoterie,
  dominationWitness,
  faultyAtLeast,
  graphDominationWitness,
  type Link,
  localMajority,
  type Network,
  optimize,
  type Progress,
  reassign,
} from "../../dist/coterie/index.js";
import { modelOf } from "../../dist/coterie/network.js";
import { QuorumTable } from "../../dist/coterie/quorum-table.js";
import { solve } from "../../dist/coterie/solver.js";
import * as naive from "../coterie/naive.js";
import { alike, hostNames, networks, ring } from "../coterie/networks.js";
import { idps, output, scratchFolder } from "../support/cli.js";

/** Each host has a cable that can fail to each of the switches. */
function switched(hostCount: number, switchCount: number, hostUp: number, cableUp: number, switchUp: number): Network {
  const hosts = hostNames(hostCount);
  const switches = hostNames(switchCount).map((name) => `switch ${name}`);
  const links = hosts.flatMap((host) => switches.map((to): Link => [host, to, cableUp]));
  return { hosts: alike(hosts, hostUp), switches: alike(switches, switchUp), links };
}

const atLeast = (least: number, count: number, p: number): number => faultyAtLeast(least, count, p).probability;

it("is exact up to its limits, where a formula can tell", () => {
  expect(availability({ hosts: alike(hostNames(24), 0.7) })).toMatchObject({
    availability: expect.closeTo(atLeast(13, 24, 0.7), 11),
    estimate: false,
  });
  expect(availability(switched(16, 1, 0.8, 0.9, 0.95))).toMatchObject({
    availability: expect.closeTo(0.95 * atLeast(9, 16, 0.8 * 0.9), 11),
    estimate: false,
  });
});

it("keeps the digits of a tiny downtime", () => {
  const down = 1 - availability({ hosts: alike(hostNames(20), 0.98) }).availability;
  expect(down / atLeast(10, 20, 0.02)).toBeCloseTo(1, 2);
});

it("estimates within its error about 99 times in 100", () => {
  const network = switched(31, 1, 0.7, 0.9, 0.95);
  const truth = 0.95 * atLeast(16, 31, 0.7 * 0.9);
  const figures = Array.from({ length: 300 }, (_, seed) => availability(network, { samples: 1000, seed }));
  const misses = (share: number) => figures.filter((it) => Math.abs(it.availability - truth) > share * it.error).length;
  expect(misses(1)).toBeLessThanOrEqual(8);
  expect(misses(0.5)).toBeGreaterThan(20);
});

it("estimates for listed quorums, and owns to an error when it saw no failure", () => {
  const coterie = naive.choose(["h1", "h64", "h128"], 2);
  const figure = availability({ ...switched(128, 1, 0.9, 1, 1), coterie }, { samples: 20_000 });
  expect(Math.abs(figure.availability - 0.972)).toBeLessThan(figure.error);
  expect(availability(ring(30, 1), { samples: 1000 })).toMatchObject({
    availability: 1,
    error: expect.closeTo(0.0066, 4),
  });
});

it("makes a majority of 19 G-ND, and takes the long result back", () => {
  const { hosts, links = [] } = ring(19, 0.9);
  const network = { hosts, links: [...links, ["h1", "h8"], ["h4", "h13"], ["h10", "h17"]] } satisfies Network;
  const { coterie, before, after } = reassign(network, 2);
  expect(after.availability).toBeGreaterThan(before.availability);
  expect(checkCoterie(Object.keys(hosts), coterie)).toHaveLength(coterie.length);
  expect([dominationWitness(coterie), graphDominationWitness({ ...network, coterie })]).toEqual([undefined, undefined]);
});

it("finds the best of all 2,646 ND coteries of six hosts, and so does the solver alone from a poor start", async () => {
  const all = naive.ndCoteries(hostNames(6));
  expect(all).toHaveLength(2646);
  const poor = QuorumTable.ofVotes([0, 0, 0, 0, 0, 1]);
  let solved = 0;
  for (const network of [ring(6, 0.55), ...fc.sample(networks(hostNames(6), 1), { numRuns: 12, seed: 2 })]) {
    const best = Math.max(...all.map(naive.availabilityOn(network)));
    const { coterie, after, proven, atMost } = await optimize(network);
    expect([after.availability, atMost, proven]).toEqual([expect.closeTo(best, 12), after.availability, true]);
    expect([dominationWitness(coterie), naive.isGraphDominated(network, coterie, all)]).toEqual([undefined, false]);

    const weights = weigh(modelOf(network), {});
    if (score(weights, poor).availability > best - 1e-9) continue;
    const { table } = await solve(weights.ofSet, poor, 60_000, () => {});
    expect(score(weights, table).availability).toBeCloseTo(best, 9);
    solved++;
  }
  expect(solved).toBeGreaterThan(5);
});

it("plans the best coterie for the sample network from the command line", async () => {
  const report = await output(idps(".", "coterie reassign examples/quorums/two-rooms.toml"));
  expect(report).toMatch(/before +99.6997% +1.10 days\nafter +99.98890% +58.4 minutes\n/);
  expect(report).toMatch(/\{srv1, srv2\}[\s\S]*No coterie is better/);
});

it("finds the best coterie when every host is nearly always up", async () => {
  const network = { ...ring(5, 0), hosts: { h1: 0.9999, h2: 0.99999, h3: 0.9995, h4: 0.99998, h5: 0.9999 } };
  const leastDown = 1 - Math.max(...naive.ndCoteries(hostNames(5)).map(naive.availabilityOn(network)));
  const { before, after } = await optimize(network);
  expect((1 - after.availability) / leastDown).toBeCloseTo(1, 5);
  expect(1 - before.availability).toBeGreaterThan(1.5 * leastDown);
});

it("proves the best for 10 hosts, and brackets it when time runs out", async () => {
  const stages = new Set<Progress["stage"]>();
  const best = await optimize(ring(10, 0.7), { onProgress: ({ stage }) => stages.add(stage) });
  expect([best.proven, ...stages]).toEqual([true, "solving"]);
  const hurried = await optimize(ring(10, 0.7), { timeoutMs: 0.001 });
  expect(hurried.proven).toBe(false);
  expect(hurried.after.availability).toBeGreaterThanOrEqual(hurried.before.availability);
  expect(hurried.after.availability).toBeLessThanOrEqual(best.after.availability + 1e-12);
  expect(hurried.atMost).toBeGreaterThan(best.after.availability);
});

it("claims no optimum past the solver's size, or from samples", async () => {
  const large = await optimize(ring(16, 0.8));
  expect(large.proven).toBe(false);
  expect(large.after.availability).toBeGreaterThan(reassign(ring(16, 0.8), 2).after.availability);

  expect((await optimize(ring(14, 0.6))).after.availability).toBeGreaterThan(0.6 - 1e-12);

  // Switches that are never up make the network large, and leave its figures those of a small one.
  const small = { ...ring(6, 0.8), coterie: [hostNames(6)] };
  const { after: truth } = await optimize(small);
  const sampled = await optimize(
    { ...small, switches: alike([..."abcdefghijklmnopqrstuvwxyz"], 0) },
    { samples: 50_000 },
  );
  expect([sampled.proven, sampled.after.estimate]).toEqual([false, true]);
  expect(Math.abs(sampled.after.availability - truth.availability)).toBeLessThan(sampled.after.error);
  expect(sampled.atMost).toBeGreaterThanOrEqual(truth.availability);
});

it("lists a local coterie among many processes, and refuses one with too many quorums", () => {
  const names = hostNames(200);
  const pairs = localMajority({ hub: names, ...Object.fromEntries(names.map((name) => [name, [name]])) });
  expect(pairs.hub).toEqual([["hub", ...names]]);
  expect(() => localMajority(Object.fromEntries(names.map((name) => [name, ["r"]])))).toThrow(/would not finish/);
});

const example = (name: string): string => resolve("examples/quorums", name);

it("reports a plan with its downtime, and saves it for the other commands", async () => {
  const dir = scratchFolder();
  const args = ["coterie", "reassign", example("ring.json"), "--algorithm", "2", "--save", "plan.toml"];
  expect(await output(idps(dir, args))).toMatch(
    /before +93.968% +22.0 days\nafter +95.580% +16.1 days\n[\s\S]*\{c, d\}/,
  );
  const verdict = JSON.parse(await output(idps(dir, "coterie check plan.toml --json")));
  expect(verdict).toMatchObject({ valid: true, quorums: 5, nd: true, gnd: true, gndWitness: null });
});

it("prints nothing but the processes for local coteries", async () => {
  const coteries = JSON.parse(await output(idps(".", ["coterie", "local", example("workshop.json"), "--json"])));
  expect(Object.keys(coteries)).toEqual(["cutter", "welder", "painter", "dryer"]);
  expect(coteries.welder[0]).toEqual(["welder", "painter"]);
});

it("prints a tiny tail, for sizes that override the cluster's file", async () => {
  const dir = scratchFolder();
  expect((await idps(dir, "init --dir . --local 3")).code).toBe(0);
  expect(await output(idps(dir, "reliability --hosts 100 --notices 49"))).toMatch(/9\.4089e-119 .*\n +1e-45 /);
});
