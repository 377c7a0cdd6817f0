// The worker thread of batch.ts: it runs each seed that it is sent.
import { getHeapStatistics } from "node:v8";
import { parentPort, workerData } from "node:worker_threads";
import { messageOf } from "../../core/errors.js";
import type { FaultName } from "../faults/names.js";
import { runSeed, type SeedResult } from "../run.js";

export interface SeedSetup {
  readonly trace: boolean;
  readonly only: readonly FaultName[] | undefined;
}

export type SeedMessage =
  string | { readonly result?: SeedResult; readonly failure?: string; readonly heapBytes: number };

const { trace, only }: SeedSetup = workerData;
const post = (message: SeedMessage): void => parentPort?.postMessage(message);

parentPort?.on("message", async (seed: number) => {
  try {
    const result = await runSeed(seed, trace ? post : undefined, only);
    post({ result, heapBytes: getHeapStatistics().used_heap_size });
  } catch (error) {
    post({ failure: (trace && error instanceof Error && error.stack) || messageOf(error), heapBytes: 0 });
  }
});
