// The kernel's end of a runner thread: starts the worker, and ends it if it passes the time or memory limit.
import { Worker } from "node:worker_threads";
import { asBuffer } from "../../../core/bytes.js";
import { messageOf } from "../../../core/errors.js";
import type { Log } from "../../../core/log.js";
import type { Culprit, OpenRunnerThread, RunnerThread, RunnerThreadEvents } from "../../runner-messages.js";
import { Activity, type Limits, Phase, Watchdog } from "./watchdog.js";
import type { WorkerMessage, WorkerSetup } from "./worker.js";

/**
 * V8 ends the whole process, not the thread, when one large allocation jumps past a worker's heap limit. So we enforce
 * `memoryMiB` ourselves, and V8's limit lies further off than the largest allocation reaches.
 */
const HEAP_HEADROOM_MIB = 2048;
const YOUNG_GENERATION_MIB = 12;

interface ThreadOptions extends Limits {
  readonly log: Log;
}

class WorkerThread implements RunnerThread {
  private readonly worker: Worker;
  private readonly activity: Activity;
  private readonly watchdog: Watchdog;
  private timer: NodeJS.Timeout | undefined;
  private batchesOut = 0;
  private closed = false;

  constructor(
    private readonly options: ThreadOptions,
    private readonly events: RunnerThreadEvents,
  ) {
    const { memoryMiB } = options;
    const setup: WorkerSetup = { activity: new SharedArrayBuffer(Activity.BYTES), memoryMiB };
    this.activity = new Activity(setup.activity);
    this.watchdog = new Watchdog(
      this.activity,
      options,
      {
        slow: (slot, call) => events.onSlow(slot, call),
        runaway: (reason, slot, call) => this.die(`the call ${reason}`, { slot, call }),
      },
      process.memoryUsage.rss,
    );
    this.worker = new Worker(new URL("./worker.js", import.meta.url), {
      workerData: setup,
      execArgv: [],
      resourceLimits: {
        maxOldGenerationSizeMb: memoryMiB + HEAP_HEADROOM_MIB,
        maxYoungGenerationSizeMb: YOUNG_GENERATION_MIB,
      },
    });
    this.worker.on("message", (message: WorkerMessage) => this.receive(message));
    this.worker.on("error", (error: NodeJS.ErrnoException) => {
      if (error.code === "ERR_WORKER_OUT_OF_MEMORY") this.outOfMemory(this.activity.read().phase !== Phase.idle);
      else this.die(`the objects' thread failed: ${messageOf(error)}`);
    });
    this.worker.on("exit", (code) => this.die(`the objects' thread ended with code ${code}`));
  }

  post(batch: Buffer): void {
    if (this.closed) return;
    // A Buffer may be part of Node's pool, which cannot be given away, and nothing tells whether it is.
    const own = new Uint8Array(batch);
    this.worker.postMessage(own, [own.buffer]);
    this.batchesOut++;
    this.timer ??= setInterval(() => this.tick(), this.watchdog.tickMs);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    clearInterval(this.timer);
    void this.worker.terminate();
  }

  /** The timer stops here rather than with each answer, so that a stream of batches shares one. */
  private tick(): void {
    if (this.batchesOut > 0) {
      this.watchdog.tick(performance.now());
      return;
    }
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private receive(message: WorkerMessage): void {
    if (this.closed) return;
    if ("afterCall" in message) {
      this.outOfMemory(message.afterCall);
      return;
    }
    this.batchesOut--;
    this.events.onOutputs(asBuffer(message));
  }

  private outOfMemory(blameLastCall: boolean): void {
    const { slot, call } = this.activity.read();
    const reason = `the objects on this host took more than ${this.options.memoryMiB} MiB of memory`;
    this.die(reason, blameLastCall ? { slot, call } : undefined);
  }

  private die(reason: string, culprit?: Culprit): void {
    if (this.closed) return;
    this.close();
    this.options.log.debug({ reason, ...culprit }, "ended the objects' thread");
    this.events.onDeath(reason, culprit);
  }
}

export function workerThreads(options: ThreadOptions): OpenRunnerThread {
  return (events) => new WorkerThread(options, events);
}
