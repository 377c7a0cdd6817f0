import os from "node:os";
import { parentPort, workerData } from "node:worker_threads";
import { asBuffer } from "../../core/bytes.js";
import { invariant } from "../../core/errors.js";
import { MemoryBudget } from "./memory.js";
import { Progress } from "./progress.js";
import { Runner } from "./runner.js";

export interface WorkerSetup {
  readonly progress: SharedArrayBuffer;
  readonly memoryMiB: number;
}

/** A batch of outputs, or word that the replicas hold more than their memory, and whether a call has just run. */
export type WorkerMessage = Uint8Array | { readonly afterCall: boolean };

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
const progress = new Progress(setup.progress);
const runner = new Runner(progress);
const budget = new MemoryBudget(setup.memoryMiB);

port.on("message", (batch: Uint8Array) => {
  const { callSteps } = progress;
  const outputs = runner.run(asBuffer(batch));
  if (budget.exceeded(process.uptime() * 1000)) {
    port.postMessage({ afterCall: progress.callSteps > callSteps } satisfies WorkerMessage);
    port.close();
    return;
  }
  // A Buffer may be part of Node's pool, which cannot be given away, and nothing tells whether it is.
  const own = new Uint8Array(outputs);
  port.postMessage(own, [own.buffer]);
});
