import { readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { dataDir } from "../dist/core/config/index.js";
import { IdpsError } from "../dist/index.js";
import { aFollower, type Cell, type Idps, withIdps } from "./idps.js";
import { drive, type Effort, KEYS, median, row, times, usage, whole } from "./measure.js";
import { eventually } from "./servers.js";

const MiB = 1 << 20;

/** Until the calls so far are in a checkpoint and the log is trimmed. */
function quiet({ hosts }: Idps): Promise<unknown> {
  return eventually("a trimmed log", async () => {
    const reports = await Promise.all(hosts.names.map((name) => hosts.report(name)));
    return reports.every(({ logBytes }) => logBytes < 2000) || undefined;
  });
}

async function timed(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

/** What a host costs after `calls` calls on `objects` objects: disk KiB, memory MiB, restart ms, and the calls' ms. */
function cost(objects: number, calls: number, restarts: number): Promise<number[]> {
  return withIdps({}, async (idps) => {
    const { hosts, put } = idps;
    const callsMs = await timed(() =>
      drive(
        (key) => put(key % objects),
        512,
        (made) => made < calls,
      ),
    );
    await quiet(idps);
    await sleep(300);
    const name = await aFollower(idps);
    const dir = dataDir(hosts.loaded, name);
    const diskKiB = readdirSync(dir).reduce((sum, file) => sum + statSync(join(dir, file)).size, 0) / 1024;
    const { residentMiB } = usage(hosts.pid(name));
    const restartsMs: number[] = [];
    while (restartsMs.length < restarts) {
      await hosts.kill(name);
      hosts.start(name);
      restartsMs.push(await timed(() => hosts.waitUntilUp([name])));
    }
    return [diskKiB, residentMiB, median(restartsMs), callsMs];
  });
}

async function compare(label: string, sizes: readonly (readonly [number, number])[], restarts: number): Promise<void> {
  const costs: number[][] = [];
  for (const [objects, calls] of sizes) {
    const figures = await cost(objects, calls, restarts);
    costs.push(figures);
    row(`${whole(calls)} calls on ${whole(objects)} objects`, ...figures.map(whole));
  }
  const [small = [], large = []] = costs;
  row(label, ...large.map((figure, index) => times(figure, small[index] ?? 0)));
}

function rejoin(megabytes: number): Promise<void> {
  return withIdps({}, async (idps) => {
    const { hosts, client, put } = idps;
    const value = new Uint8Array(1e6).map((_, index) => index * 31);
    await drive(
      (key) => client.object<Cell>("Cell", `large${key}`).put(value),
      4,
      (made) => made < megabytes,
    );
    await quiet(idps);
    const name = await aFollower(idps);
    await hosts.kill(name);
    rmSync(dataDir(hosts.loaded, name), { recursive: true });
    let [isUp, longestMs] = [false, 0];
    const watched = async (key: number): Promise<void> => {
      const tookMs = await timed(() => put(key % KEYS));
      longestMs = Math.max(longestMs, tookMs);
    };
    const calls = drive(watched, 8, () => !isUp);
    hosts.start(name);
    const tookMs = await timed(() => hosts.waitUntilUp([name], 120_000)).finally(() => {
      isUp = true;
    });
    row("", "took ms", "calls made", "slowest ms");
    row(`a wiped host rejoins with ${megabytes} MB`, whole(tookMs), whole(await calls), whole(longestMs));
  });
}

function limits(): Promise<void> {
  return withIdps({}, async ({ hosts, client, put }) => {
    const cell = (key: string) => client.object<Cell>("Cell", key);
    const piece = "x".repeat(4 * MiB - 100);
    for (let count = 0; count < 16; count++) await cell("full").grow(piece);
    const inputs: Record<string, () => Promise<unknown>> = {
      "an argument past 4 MiB": () => cell("a").put(new Uint8Array(4 * MiB + 1)),
      "101 levels of nesting": () => cell("a").put(Array.from({ length: 101 }).reduce<unknown>((inner) => [inner], 0)),
      "a key past 1 KiB": () => cell("k".repeat(1025)).put(0),
      "a state past 64 MiB": () => cell("full").grow("x".repeat(MiB)),
    };
    const resident = (): number => Math.max(...hosts.names.map((name) => usage(hosts.pid(name)).residentMiB));
    row("refused, 10 times each", "slowest ms", "MiB before", "MiB after");
    for (const [label, input] of Object.entries(inputs)) {
      await sleep(3000);
      const before = resident();
      const tookMs: number[] = [];
      const isRefused = (): Promise<unknown> =>
        input().then(
          () => Promise.reject(new Error(`${label} was accepted`)),
          (error: unknown) =>
            (error instanceof IdpsError && /TOO_LARGE|BAD_VALUE/.test(error.code)) || Promise.reject(error),
        );
      while (tookMs.length < 10) tookMs.push(await timed(isRefused));
      await put(0);
      row(label, whole(Math.max(...tookMs)), whole(before), whole(resident()));
    }
  });
}

export async function scale({ share, runs }: Effort): Promise<void> {
  const [calls, objects] = [100_000 * share, 10_000 * share];
  row("one host", "disk KiB", "memory MiB", "restart ms", "calls ms");
  await compare(
    "ten times the calls",
    [
      [KEYS, calls],
      [KEYS, 10 * calls],
    ],
    runs,
  );
  await compare(
    "ten times the objects",
    [
      [objects, objects],
      [10 * objects, 10 * objects],
    ],
    runs,
  );
  await rejoin(200 * share);
  if (share === 1) await limits();
}
