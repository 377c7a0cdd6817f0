import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../core/errors.js";
import type { Stage } from "./stage.js";
import type { Account } from "./traffic.js";

/** The class in examples/cell. */
interface Stock {
  count(): number;
  add(count: number): number;
}

const MACHINE_MS = 300;

export async function opposedTransfers({ client, story }: Stage): Promise<void> {
  const cycles: string[] = [];
  const transfer = (from: string, to: string, amount: number): Promise<number> =>
    client.transaction(async (tx) => {
      tx.signal.addEventListener("abort", () => cycles.push(messageOf(tx.signal.reason)));
      await tx.object<Account>("Account", from).deposit(-amount);
      await tx.object<Account>("Account", to).deposit(amount);
      return tx.attempt;
    });
  story.tell("fault", "Two transactions at once: east pays west 30, and west pays east 10.");
  const attempts = await Promise.all([transfer("east", "west", 30), transfer("west", "east", 10)]);
  if (cycles.length !== 1) throw new Error(`There were ${cycles.length} deadlocks, where one was certain.`);
  story.tell("seen", (cycles[0] as string).replace(/ of \d+@\S+(?<!\.)/g, ""));
  const [east, west] = await Promise.all(
    ["east", "west"].map((key) => client.object<Account>("Account", key).balance()),
  );
  if (east !== -20 || west !== 20) throw new Error(`East has ${east} and west ${west}, where -20 and 20 were right.`);
  story.tell("good", `They committed at attempts ${attempts.join(" and ")}. East has ${east}, and west ${west}.`);
}

export async function productionCell(stage: Stage): Promise<void> {
  const { client, story } = stage;
  await stage.deploy("cell/stock.ts");
  await Promise.all(["sheets", "rods"].map((material) => client.object<Stock>("Stock", material).add(1)));
  const make = (part: string, material: string, machines: string[]): Promise<[number, number]> =>
    client.transaction(async (tx) => {
      await tx.claim(machines);
      await tx.object<Stock>("Stock", material).add(-1);
      await tx.object<Stock>("Stock", part).count();
      for (const machine of machines) {
        const askedMs = performance.now();
        await tx.lock(machine, { type: 2 });
        story.tell("seen", `The ${part} has the ${machine}, after ${Math.round(performance.now() - askedMs)} ms.`);
        await sleep(MACHINE_MS);
      }
      return [tx.attempt, await tx.object<Stock>("Stock", part).add(1)];
    });
  story.tell("fault", "A bracket needs the press and then the drill; a hinge, the drill and then the press.");
  const made = await Promise.all([
    make("bracket", "sheets", ["press", "drill"]),
    make("hinge", "rods", ["drill", "press"]),
  ]);
  if (made.flat().some((count) => count !== 1)) throw new Error("A part was started twice, or is not in stock.");
  story.tell("good", "One was held back from a free machine until that was safe. Neither was rolled back.");
}
