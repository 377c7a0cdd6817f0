import { Random } from "../dist/core/random.js";
import { availability, type Link, type Network, optimize, reassign } from "../dist/coterie/index.js";
import { type Effort, row } from "./measure.js";

/** Whether hosts i and j are linked, for i < j. */
type Shape = (i: number, j: number, count: number, random: Random) => boolean;

const SHAPES: Record<string, Shape> = {
  complete: () => true,
  ring: (i, j, count) => j - i === 1 || j - i === count - 1,
  line: (i, j) => j - i === 1,
  star: (i) => i === 0,
  ladder: (i, j) => j - i === 2 || (j - i === 1 && i % 2 === 0),
  bipartite: (i, j) => (j - i) % 2 === 1,
  random: (i, j, _, random) => j - i === 1 || random.chance(0.3),
};

/** The range that hosts' probabilities are drawn from. Poor hosts make the solver's work hard. */
const ODDS = [
  [0.6, 0.6],
  [0.8, 0.8],
  [0.5, 0.95],
  [0.99, 0.9999],
] as const;

function hostsOf(count: number, [low, high]: readonly [number, number], random: Random): Network["hosts"] {
  return Object.fromEntries(Array.from({ length: count }, (_, i) => [`h${i}`, random.between(low, high)]));
}

function shaped(shape: Shape, count: number, odds: readonly [number, number]): Network {
  const random = new Random(count);
  const links: Link[] = [];
  for (let j = 0; j < count; j++)
    for (let i = 0; i < j; i++) if (shape(i, j, count, random)) links.push([`h${i}`, `h${j}`]);
  return { hosts: hostsOf(count, odds, random), links };
}

function twoLans(count: number, odds: readonly [number, number]): Network {
  const hosts = hostsOf(count, odds, new Random(count));
  const links = Object.keys(hosts).flatMap((host) => ["a", "b"].map((lan): Link => [host, lan, 0.99]));
  return { hosts, switches: { a: 0.99, b: 0.99 }, links };
}

async function seconds(work: () => unknown): Promise<number> {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) / 1000;
}

async function slowestOptimum(networks: readonly Network[]): Promise<number> {
  let slowest = 0;
  for (const network of networks) {
    const prove = async (): Promise<void> => {
      if (!(await optimize(network)).proven) throw new Error("the solver ran out of time");
    };
    slowest = Math.max(slowest, await seconds(prove));
  }
  return slowest;
}

export async function coterie({ share }: Effort): Promise<void> {
  const [many, some, few] = share === 1 ? [20, 15, 10] : [10, 8, 5];
  const show = (label: string, ...times: number[]) => row(label, ...times.map((time) => time.toFixed(2)));
  row("seconds", `exact, ${many}`, `II, ${many}`, `best, ${few}`);
  for (const [name, shape] of Object.entries(SHAPES)) {
    const large = shaped(shape, many, [0.5, 0.95]);
    show(
      name,
      await seconds(() => availability(large)),
      await seconds(() => reassign(large, 2)),
      await slowestOptimum(ODDS.map((odds) => shaped(shape, few, odds))),
    );
  }
  row("seconds, on two LANs whose parts all fail", `exact, ${some}`, `sampled, ${many}`, `best, ${few}`);
  show(
    "",
    await seconds(() => availability(twoLans(some, [0.5, 0.95]))),
    await seconds(() => availability(twoLans(many, [0.5, 0.95]))),
    await slowestOptimum(ODDS.map((odds) => twoLans(few, odds))),
  );
}
