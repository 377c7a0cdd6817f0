// Runs seeds one after another on a worker thread, so that one which runs out of memory is reported as failed.
import { Worker } from "node:worker_threads";
import { messageOf } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { SeedResult } from "../run.js";
import type { SeedMessage, SeedSetup } from "./seed-thread.js";

/** V8 keeps the sandboxes of finished runs alive for a long time, so a thread is replaced once it holds this much. */
const MAX_HEAP_BYTES = 600 * MiB;
const LIMITS = { maxOldGenerationSizeMb: 1500, maxYoungGenerationSizeMb: 96 };

export interface SeedEvents {
  /** Undefined when there are no more. */
  next(): number | undefined;
  onTrace(line: string): void;
  /** `outcome` is a string if the seed failed. */
  onDone(seed: number, outcome: SeedResult | string): void;
}

export async function runSeeds(setup: SeedSetup, events: SeedEvents): Promise<void> {
  let thread: Worker | undefined;
  for (let seed = events.next(); seed !== undefined; seed = events.next()) {
    thread ??= new Worker(new URL("./seed-thread.js", import.meta.url), { workerData: setup, resourceLimits: LIMITS });
    const worker = thread;
    const { result, failure, heapBytes } = await new Promise<Exclude<SeedMessage, string>>((resolve) => {
      worker.on("message", (message: SeedMessage) =>
        typeof message === "string" ? events.onTrace(message) : resolve(message),
      );
      worker.on("error", (error) => resolve({ failure: messageOf(error), heapBytes: Infinity }));
      worker.postMessage(seed);
    });
    worker.removeAllListeners("message").removeAllListeners("error");
    events.onDone(seed, result ?? String(failure));
    if (heapBytes < MAX_HEAP_BYTES) continue;
    await worker.terminate();
    thread = undefined;
  }
  await thread?.terminate();
}
