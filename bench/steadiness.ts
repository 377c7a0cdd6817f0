import { setTimeout as sleep } from "node:timers/promises";
import { type Cell, withIdps } from "./idps.js";
import { drive, type Effort, KEYS, type Put, row, usage, whole } from "./measure.js";

export function saturation({ saturationMs }: Effort): Promise<void> {
  return withIdps({}, async ({ hosts, put }) => {
    const term = async (): Promise<number> => (await hosts.report(await hosts.sequencer())).term;
    const firstTerm = await term();
    const untilMs = performance.now() + saturationMs;
    let failed = 0;
    const counted: Put = (key) => put(key % KEYS).catch(() => failed++);
    const made = await drive(counted, 512, () => performance.now() < untilMs);
    const running = hosts.names.filter((name) => hosts.isRunning(name));
    row(`calls in ${saturationMs / 1000} s, 512 in flight`, whole(made));
    row("failed calls", String(failed));
    row("terms begun", String((await term()) - firstTerm));
    row("hosts stopped", String(hosts.names.length - running.length));
    row("largest kernel, MiB", whole(Math.max(...running.map((name) => usage(hosts.pid(name)).residentMiB))));
  });
}

export function idle({ runMs, share }: Effort): Promise<void> {
  return withIdps({}, async ({ hosts, client, put }) => {
    const measure = async (title: string): Promise<void> => {
      await sleep(3 * runMs);
      const sequencer = await hosts.sequencer();
      const before = hosts.names.map((name) => usage(hosts.pid(name)).cpuMs);
      const spanMs = 2.5 * runMs;
      await sleep(spanMs);
      row(title, "% of a core", "MiB");
      for (const [index, name] of hosts.names.entries()) {
        const { cpuMs, residentMiB } = usage(hosts.pid(name));
        row(
          name === sequencer ? "sequencer" : "follower",
          ((100 * (cpuMs - (before[index] ?? 0))) / spanMs).toFixed(1),
          whole(residentMiB),
        );
      }
    };
    await put(0);
    await measure("with nothing to do");
    await drive(
      (key) => client.object<Cell>("Cell", `k${key}`).setTimers(1000),
      1,
      (made) => made < 100 * share,
    );
    // The collector is busy for a while after any burst of work.
    await sleep(5 * runMs);
    await measure(`with ${whole(100_000 * share)} timers pending`);
  });
}

export async function broadcast({ share }: Effort): Promise<void> {
  row("sent by the sequencer, both LANs, per call", "log bytes", "all bytes");
  for (const count of share < 1 ? [3] : [3, 5, 9]) {
    const specs = Array.from(
      { length: count },
      (_, index) => `h${index + 1}=127.0.1.${index + 1},127.0.2.${index + 1}`,
    );
    // Nine kernels on a few cores are a busy machine, and an election would change whose bytes are counted.
    await withIdps({ hosts: specs, mode: "broadcast", timing: "relaxed" }, async ({ hosts, put }) => {
      await sleep(1000);
      const sequencer = await hosts.sequencer();
      const before = (await hosts.report(sequencer)).counters;
      const made = await drive(
        (key) => put(key % KEYS),
        512,
        (count) => count < 50_000 * share,
      );
      const after = (await hosts.report(sequencer)).counters;
      const perCall = (name: string): string => (((after[name] ?? 0) - (before[name] ?? 0)) / made).toFixed(1);
      row(`${count} hosts`, perCall("broadcastBytesSent"), perCall("bytesSent"));
    });
  }
}
