// The entry point of a runner thread: runs each batch that the kernel posts, and checks the thread's memory.

import os from "node:os";
import v8 from "node:v8";
import vm from "node:vm";
import { parentPort, workerData } from "node:worker_threads";
import { asBuffer } from "../../../core/bytes.js";
import { invariant } from "../../../core/errors.js";
import { MiB } from "../../../core/limits.js";
import { Runner } from "../runner.js";
import { Activity } from "./watchdog.js";

export interface WorkerSetup {
  readonly activity: SharedArrayBuffer;
  readonly memoryMiB: number;
}

/** A batch of outputs, or word that the replicas hold more than their memory, and whether a call has just run. */
export type WorkerMessage = Uint8Array | { readonly afterCall: boolean };

const CHECK_EVERY_MS = 100;

function usedBytes(): number {
  const { used_heap_size, external_memory } = v8.getHeapStatistics();
  return used_heap_size + external_memory;
}

function garbageCollector(): () => void {
  if (globalThis.gc) return globalThis.gc;
  v8.setFlagsFromString("--expose-gc");
  const collect: () => void = vm.runInNewContext("gc");
  v8.setFlagsFromString("--no-expose-gc");
  return collect;
}

/** Catches memory that builds up over many calls on this thread, which the watchdog does not see. */
class MemoryBudget {
  private nextCheckMs = 0;
  private collect: (() => void) | undefined;

  constructor(private readonly limitMiB: number) {}

  exceeded(nowMs: number): boolean {
    if (nowMs < this.nextCheckMs) return false;
    this.nextCheckMs = nowMs + CHECK_EVERY_MS;
    // Byte arrays are counted as free only by the collection after the one that found them dead.
    for (let collections = 0; usedBytes() > this.limitMiB * MiB; collections++) {
      if (collections === 2) return true;
      this.collect ??= garbageCollector();
      this.collect();
    }
    return false;
  }
}

const NICER_BY = 5;

// Heartbeats must win over user code. Only Linux keeps a priority for each thread; elsewhere this would slow the kernel.
if (process.platform === "linux") {
  try {
    os.setPriority(Math.min(os.getPriority() + NICER_BY, os.constants.priority.PRIORITY_LOW));
  } catch {
    // A container may forbid it, and calls run just the same.
  }
}

invariant(parentPort, "the worker runs on a thread of its own");
const port = parentPort;
const setup: WorkerSetup = workerData;
const activity = new Activity(setup.activity);
const runner = new Runner(activity);
const budget = new MemoryBudget(setup.memoryMiB);

port.on("message", (batch: Uint8Array) => {
  const { callSteps } = activity;
  const outputs = runner.run(asBuffer(batch));
  if (budget.exceeded(process.uptime() * 1000)) {
    port.postMessage({ afterCall: activity.callSteps > callSteps } satisfies WorkerMessage);
    port.close();
    return;
  }
  // A Buffer may be part of Node's pool, which cannot be given away, and nothing tells whether it is.
  const own = new Uint8Array(outputs);
  port.postMessage(own, [own.buffer]);
});
