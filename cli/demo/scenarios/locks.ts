// The scenarios about locks: a deadlock, claims that avoid one, and a ring lock's failover.
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../../core/errors.js";
import { Layout } from "../../../locks/ring/layout.js";
import type { Account } from "../traffic.js";
import type { ScenarioContext } from "./context.js";

/** The class in examples/cell. */
interface Stock {
  count(): number;
  add(count: number): number;
}

const MACHINE_MS = 300;

export async function opposedTransfers({ client, transcript }: ScenarioContext): Promise<void> {
  const cycles: string[] = [];
  const transfer = (from: string, to: string, amount: number): Promise<number> =>
    client.transaction(async (tx) => {
      tx.signal.addEventListener("abort", () => cycles.push(messageOf(tx.signal.reason)));
      await tx.object<Account>("Account", from).deposit(-amount);
      await tx.object<Account>("Account", to).deposit(amount);
      return tx.attempt;
    });
  transcript.add("fault", "Two transactions at once: east pays west 30, and west pays east 10.");
  const attempts = await Promise.all([transfer("east", "west", 30), transfer("west", "east", 10)]);
  if (cycles.length !== 1) throw new Error(`There were ${cycles.length} deadlocks, where one was certain.`);
  transcript.add("seen", (cycles[0] as string).replace(/ of \d+@\S+(?<!\.)/g, ""));
  const [east, west] = await Promise.all(
    ["east", "west"].map((key) => client.object<Account>("Account", key).balance()),
  );
  if (east !== -20 || west !== 20) throw new Error(`East has ${east} and west ${west}, where -20 and 20 were right.`);
  transcript.add("good", `They committed at attempts ${attempts.join(" and ")}. East has ${east}, and west ${west}.`);
}

export async function productionCell(context: ScenarioContext): Promise<void> {
  const { client, transcript } = context;
  await context.deploy("cell/stock.ts");
  await Promise.all(["sheets", "rods"].map((material) => client.object<Stock>("Stock", material).add(1)));
  const make = (part: string, material: string, machines: string[]): Promise<[number, number]> =>
    client.transaction(async (tx) => {
      await tx.claim(machines);
      await tx.object<Stock>("Stock", material).add(-1);
      await tx.object<Stock>("Stock", part).count();
      for (const machine of machines) {
        const askedMs = performance.now();
        await tx.lock(machine, { type: 2 });
        transcript.add("seen", `The ${part} has the ${machine}, after ${Math.round(performance.now() - askedMs)} ms.`);
        await sleep(MACHINE_MS);
      }
      return [tx.attempt, await tx.object<Stock>("Stock", part).add(1)];
    });
  transcript.add("fault", "A bracket needs the press and then the drill; a hinge, the drill and then the press.");
  const made = await Promise.all([
    make("bracket", "sheets", ["press", "drill"]),
    make("hinge", "rods", ["drill", "press"]),
  ]);
  if (made.flat().some((count) => count !== 1)) throw new Error("A part was started twice, or is not in stock.");
  transcript.add("good", "One was held back from a free machine until that was safe. Neither was rolled back.");
}

/** The line for the demo's cluster.toml. */
export const RING_RULE = `locks = [{ match = "bin/*", strategy = "ring" }]`;
const NAME = "bin/7";

export async function ringLock(context: ScenarioContext): Promise<void> {
  const { cluster, client, transcript } = context;
  const { hosts } = cluster.loaded.config;
  const managers = new Layout(hosts.map(({ id }) => id)).managersOf(NAME);
  const [owner = "", sub] = managers.map((manager) => hosts.find(({ id }) => id === manager)?.name);
  const first = await client.lock(NAME);
  const waiter = client.lock(NAME, { timeoutMs: 30_000 });
  // It is awaited below, unless something else goes wrong first.
  waiter.catch(() => {});
  transcript.add("note", `Took ${NAME}, which ${owner} manages with ${sub} as its sub. A second request waits.`);
  await cluster.kill(owner);
  transcript.add("fault", `Killed ${owner}.`);
  if (await client.tryLock(NAME)) throw new Error(`${NAME} has two holders.`);
  if (first.signal.aborted) throw new Error(`The holder lost ${NAME} with its owner.`);
  transcript.add("seen", `${sub} has taken over. The holder still has the lock, and a try is refused.`);
  await first.release();
  await using second = await waiter;
  if (second.token <= first.token) throw new Error("The token did not grow.");
  transcript.add("seen", "On its release the waiter got it, with a larger token.");
  await context.restart(owner);
  await context.recovered(`Restarted ${owner}.`);
}
