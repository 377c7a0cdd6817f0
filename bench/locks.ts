import type { Cluster } from "../dist/index.js";
import { withEtcd } from "./etcd.js";
import { graphCosts } from "./graph.js";
import { type Cell, withIdps } from "./idps.js";
import { type Effort, median, type Put, rate, row, times, whole } from "./measure.js";

export async function cycles(label: string, cycle: Put, effort: Effort): Promise<number[]> {
  const rates: number[] = [];
  for (const contenders of [1, 8]) {
    const { perSecond, p50Ms, p99Ms } = await rate(cycle, contenders, effort);
    row(label, String(contenders), whole(perSecond), p50Ms.toFixed(2), p99Ms.toFixed(2));
    rates.push(perSecond);
  }
  return rates;
}

/** From the request that closes a cycle until its victim knows, and until the other has its lock; and a plain call. */
async function deadlock(client: Cluster): Promise<[number, number, number]> {
  const callMs = performance.now();
  await client.object<Cell>("Cell", "k0").put("v");
  const times = { call: performance.now() - callMs, closed: 0, told: 0, granted: 0 };
  let olderWaits = (): void => {};
  const waiting = new Promise<void>((resolve) => {
    olderWaits = resolve;
  });
  const older = client.transaction(async (tx) => {
    await tx.lock("a");
    const granted = tx.lock("b");
    await client.object<Cell>("Cell", "k0").put("v");
    olderWaits();
    await granted;
    times.granted = performance.now();
  });
  const younger = client.transaction(async (tx) => {
    if (tx.attempt > 1) return;
    await tx.lock("b");
    await waiting;
    times.closed = performance.now();
    await tx.lock("a").catch(() => {
      times.told = performance.now();
    });
  });
  await Promise.all([older, younger]);
  if (times.told === 0) throw new Error("there was no deadlock to break");
  return [times.call, times.told - times.closed, times.granted - times.closed];
}

export async function locks(effort: Effort): Promise<void> {
  row("acquire and release of one name", "contenders", "cycles/s", "p50 ms", "p99 ms");
  const etcd = await withEtcd([], async ({ leader, locking }) =>
    locking(await leader(), (cycle) => cycles("etcd", cycle, effort)),
  );
  const samples: [number, number, number][] = [];
  const idps = await withIdps({}, async ({ client }) => {
    const rates = await cycles("idps", async () => (await client.lock("name")).release(), effort);
    while (samples.length < 30 * effort.tries) samples.push(await deadlock(client));
    return rates;
  });
  const [call = 0, told = 0, granted = 0] = [0, 1, 2].map((column) =>
    median(samples.map((sample) => sample[column] as number)),
  );
  console.log();
  row("alone, to etcd", times(idps[0] as number, etcd[0] as number));
  row("eight contenders, to etcd", times(idps[1] as number, etcd[1] as number));
  row("a call", `${call.toFixed(2)} ms`);
  row("deadlock, until the victim is told", `${told.toFixed(2)} ms`, times(told, call));
  row("deadlock, until the other has its lock", `${granted.toFixed(2)} ms`, times(granted, call));
  console.log();
  graphCosts(effort);
}
