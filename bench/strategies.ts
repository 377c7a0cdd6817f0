import { setTimeout as sleep } from "node:timers/promises";
import { Layout } from "../dist/locks/ring/layout.js";
import { type Idps, withIdps } from "./idps.js";
import { drive, type Effort, type Put, rate, row, whole } from "./measure.js";

const RULES = [
  `locks = [{ match = "quorum/*", strategy = "quorum", hosts = ["h1", "h2", "h3"] }, { match = "ring/*", strategy = "ring" }]`,
];
const NAMES = 100_000;

const cycleOf =
  ({ client }: Idps, nameOf: (key: number) => string): Put =>
  async (key) =>
    (await client.lock(nameOf(key))).release();

/** Every message between a client and a host that is about a lock. */
async function lockMessages({ hosts }: Idps): Promise<number> {
  const reports = await Promise.all(hosts.names.map((name) => hosts.report(name)));
  return reports
    .flatMap(({ counters }) => Object.entries(counters))
    .filter(([name]) => name.startsWith("lock.") && name !== "lock.hello" && name !== "lock.status")
    .reduce((sum, [, count]) => sum + count, 0);
}

async function messagesPerCycle(idps: Idps, strategy: string, cycles: number): Promise<string> {
  const cycle = cycleOf(idps, (key) => `${strategy}/${key}`);
  // The first cycles find the hosts.
  await drive(cycle, 1, (made) => made < cycles / 4);
  await sleep(100);
  const before = await lockMessages(idps);
  await drive(cycle, 1, (made) => made < cycles);
  await sleep(100);
  return (((await lockMessages(idps)) - before) / cycles).toFixed(2);
}

function largestShare({ hosts }: Idps): string {
  const layout = new Layout(hosts.loaded.config.hosts.map(({ id }) => id));
  const owned = new Map<number | undefined, number>();
  for (let key = 0; key < NAMES; key++) {
    const [owner] = layout.managersOf(`ring/${key}`);
    owned.set(owner, (owned.get(owner) ?? 0) + 1);
  }
  return `${((Math.max(...owned.values()) * layout.hosts.length) / NAMES).toFixed(2)}x`;
}

export async function strategies(effort: Effort): Promise<void> {
  const cycles = Math.max(20, 400 * effort.share);
  const brief = { ...effort, runMs: effort.runMs / 2, warmUpMs: effort.warmUpMs / 2 };
  row("cycles/s on three hosts", "alone", "8, one name", "64 names");
  await withIdps({ settings: RULES }, async (idps) => {
    for (const strategy of ["ordered", "quorum", "ring"]) {
      const [one, many] = [cycleOf(idps, () => `${strategy}/one`), cycleOf(idps, (key) => `${strategy}/${key}`)];
      const rates = [await rate(one, 1, brief), await rate(one, 8, brief), await rate(many, 64, brief)];
      row(strategy, ...rates.map(({ perSecond }) => whole(perSecond)));
    }
    row("messages a cycle, quorum of two", await messagesPerCycle(idps, "quorum", cycles));
  });
  row("ring", "messages", "top share");
  for (const hosts of effort.share < 1 ? [4] : [4, 16]) {
    const observers = Array.from({ length: Math.max(0, hosts - 5) }, (_, index) => `h${index + 6}`);
    await withIdps({ hosts, observers, timing: "relaxed", settings: RULES }, async (idps) =>
      row(`${hosts} hosts`, await messagesPerCycle(idps, "ring", cycles), largestShare(idps)),
    );
  }
}
