import { setTimeout as sleep } from "node:timers/promises";
import type { Group } from "../dist/index.js";
import { withIdps } from "./idps.js";
import { type Effort, median, quantile, row } from "./measure.js";

const SIZES = [5, 10, 20, 40, 80];
const CONTENDERS = 4;

/** Takes and releases the floor until `untilMs`, and at least once. */
async function takeTurns(member: Group, untilMs: number, restMs: number): Promise<{ times: number[]; hops: number }> {
  const times: number[] = [];
  let hops = 0;
  do {
    const askedMs = performance.now();
    const floor = await member.acquire();
    times.push(performance.now() - askedMs);
    hops = Math.max(hops, floor.hops);
    await floor.release();
    if (restMs > 0) await sleep(restMs);
  } while (performance.now() < untilMs);
  return { times, hops };
}

export async function group({ warmUpMs, runMs, share }: Effort): Promise<void> {
  console.log("  Every member has its own TLS sockets, but all share this process and its one thread.");
  row("the floor, from the last leaf", "members", "hops", "p50 ms", "p99 ms");
  await withIdps({}, async ({ client }) => {
    const members: Group[] = [];
    for (const size of share < 1 ? SIZES.slice(0, 2) : SIZES) {
      while (members.length < size) members.push(await client.group("bench"));
      const leaves = members.slice(-CONTENDERS).reverse();
      const measure = async (label: string, askers: readonly Group[], restMs: number): Promise<void> => {
        const untilMs = performance.now() + runMs / 3;
        const [last] = await Promise.all(askers.map((member) => takeTurns(member, untilMs, restMs)));
        const { times = [], hops = 0 } = last ?? {};
        row(label, String(size), String(hops), median(times).toFixed(2), quantile(times, 0.99).toFixed(2));
      };
      await takeTurns(leaves[0] as Group, performance.now() + warmUpMs / 2, 0);
      // The rest lets the release reach every member before the next request.
      await measure("alone", leaves.slice(0, 1), 2);
      await measure(`with ${CONTENDERS - 1} others that keep asking`, leaves, 0);
    }
  });
}
