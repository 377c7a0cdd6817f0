import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

export const KEYS = 1000;
export const VALUE = "v".repeat(64);

/** Stores a value under a key, and resolves once that is acknowledged. */
export type Put = (key: number) => Promise<unknown>;

/** How long and how often. A quick run only shows that the benchmark works. */
export interface Effort {
  readonly warmUpMs: number;
  readonly runMs: number;
  readonly runs: number;
  readonly tries: number;
  readonly saturationMs: number;
  /** Scales the sizes of the data. */
  readonly share: number;
}

export const FULL: Effort = { warmUpMs: 1000, runMs: 4000, runs: 3, tries: 10, saturationMs: 300_000, share: 1 };
export const QUICK: Effort = { warmUpMs: 100, runMs: 300, runs: 1, tries: 1, saturationMs: 1000, share: 0.01 };

export interface Rate {
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

export function quantile(values: ArrayLike<number>, share: number): number {
  return Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * share))] ?? Number.NaN;
}

export function median(values: readonly number[]): number {
  return (quantile(values, 0.5) + quantile(values, 0.4999)) / 2;
}

/** A closed loop: `inFlight` callers, each making its next call when the last is acknowledged, until `more` says no. */
export async function drive(put: Put, inFlight: number, more: (made: number) => boolean): Promise<number> {
  let made = 0;
  const caller = async (): Promise<void> => {
    while (more(made)) await put(made++);
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  return made;
}

export async function oneRun(put: Put, inFlight: number, warmUpMs: number, runMs: number): Promise<Rate> {
  const fromMs = performance.now() + warmUpMs;
  const untilMs = fromMs + runMs;
  const latencies: number[] = [];
  let made = 0;
  const caller = async (): Promise<void> => {
    for (let startMs = performance.now(); startMs < untilMs; ) {
      await put(made++ % KEYS);
      const endMs = performance.now();
      if (endMs >= fromMs && endMs < untilMs) latencies.push(endMs - startMs);
      startMs = endMs;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  return {
    perSecond: latencies.length / (runMs / 1000),
    p50Ms: quantile(latencies, 0.5),
    p99Ms: quantile(latencies, 0.99),
  };
}

/** The run with the median rate. */
export async function rate(put: Put, inFlight: number, { warmUpMs, runMs, runs }: Effort): Promise<Rate> {
  const all: Rate[] = [];
  while (all.length < runs) all.push(await oneRun(put, inFlight, warmUpMs, runMs));
  return all.sort((a, b) => a.perSecond - b.perSecond)[runs >> 1] as Rate;
}

const GAP_PERIOD_MS = 5;
const GAP_DEADLINE_MS = 20_000;

/** Starts a write every 5 ms, makes the fault, and gives the longest time between two acknowledgements after it. */
export async function longestGap(put: Put, fault: () => unknown): Promise<number> {
  const acks: number[] = [];
  let [key, latestAckedStartMs] = [0, 0];
  const timer = setInterval(() => {
    const startMs = performance.now();
    const note = (): void => {
      acks.push(performance.now());
      latestAckedStartMs = Math.max(latestAckedStartMs, startMs);
    };
    // A write that a peer refuses during its failover is simply not acknowledged.
    put(key++ % KEYS).then(note, () => {});
  }, GAP_PERIOD_MS);
  try {
    await sleep(500);
    acks.splice(0, acks.length - 1);
    await fault();
    const faultMs = performance.now();
    while (latestAckedStartMs < faultMs + 500) {
      if (performance.now() - faultMs > GAP_DEADLINE_MS) throw new Error("no write was acknowledged after the fault");
      await sleep(50);
    }
  } finally {
    clearInterval(timer);
  }
  return Math.max(...acks.slice(1).map((atMs, index) => atMs - (acks[index] as number)));
}

/** From /proc, so on Linux only. */
export function usage(pid: number | undefined): { cpuMs: number; residentMiB: number } {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1]?.split(" ") ?? [];
  const resident = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1];
  return { cpuMs: (Number(fields[11]) + Number(fields[12])) * 10, residentMiB: Number(resident) / 1024 };
}

export const whole = (value: number): string => Math.round(value).toLocaleString("en");
export const times = (a: number, b: number): string => `${(a / b).toFixed(2)}x`;

/** One line of a table: a label, then figures. */
export function row(label: string, ...cells: readonly string[]): void {
  console.log(`  ${label.padEnd(46)}${cells.map((cell) => cell.padStart(12)).join("")}`);
}
