import { MiB } from "../../core/limits.js";
import { Phase, type Progress } from "./progress.js";

/** V8 ends the whole process when one array or table passes about 1 GiB, so a call is stopped well before that. */
const MAX_GROWTH_MIB = 768;

export interface Limits {
  readonly callLimitMs: number;
  readonly memoryMiB: number;
}

export interface Alarms {
  slow(slot: number, call: number): void;
  /** The call has passed a limit. */
  runaway(reason: string, slot: number, call: number): void;
}

/** Judges a runner on another thread by its Progress. */
export class Watchdog {
  readonly tickMs: number;
  private step = -1;
  private lastMs = 0;
  private computedMs = 0;
  private startBytes = 0;
  /** By slot, the last call that was reported as slow: it may be slow again after an await. */
  private readonly reported = new Map<number, number>();

  constructor(
    private readonly progress: Progress,
    private readonly limits: Limits,
    private readonly alarms: Alarms,
    private readonly residentBytes: () => number,
  ) {
    this.tickMs = Math.max(1, Math.min(20, limits.callLimitMs / 20));
  }

  tick(nowMs: number): void {
    const { step, phase, slot, call } = this.progress.read();
    // After a long gap the whole process was probably stopped, and the call with it.
    const elapsedMs = Math.min(nowMs - this.lastMs, 3 * this.tickMs);
    this.lastMs = nowMs;
    if (phase !== Phase.computing) return;
    if (step !== this.step) {
      this.step = step;
      this.computedMs = 0;
      this.startBytes = this.residentBytes();
      return;
    }

    this.computedMs += elapsedMs;
    const { callLimitMs, memoryMiB } = this.limits;
    const growthMiB = Math.min(memoryMiB, MAX_GROWTH_MIB);
    if (this.computedMs >= callLimitMs) {
      this.alarms.runaway(`computed for longer than the limit of ${callLimitMs} ms`, slot, call);
    } else if (this.residentBytes() - this.startBytes > growthMiB * MiB) {
      this.alarms.runaway(`took more than ${growthMiB} MiB of memory`, slot, call);
    } else if (this.computedMs >= callLimitMs / 10 && this.reported.get(slot) !== call) {
      this.reported.set(slot, call);
      this.alarms.slow(slot, call);
    }
  }
}
