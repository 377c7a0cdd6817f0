// Watches a runner from another thread, and reports a call that is slow or passes its time or memory limit.
import { MiB } from "../../../core/limits.js";

/** V8 ends the whole process when one array or table passes about 1 GiB, so a call is stopped well before that. */
const MAX_GROWTH_MIB = 768;

export const Phase = {
  idle: 0,
  /** User code is running: the time limit applies. */
  computing: 1,
  /** A call's state is being checked, restored or carried over to new code. */
  handling: 2,
} as const;

const Cell = { step: 0, phase: 1, slot: 2, call: 3 } as const;

/** What a runner is doing, in memory that a watchdog on another thread can read while the runner is stuck. */
export class Activity {
  static readonly BYTES = 4 * Float64Array.BYTES_PER_ELEMENT;
  /** How often a call has been started or resumed. Known only to the runner's thread. */
  callSteps = 0;
  private readonly cells: Float64Array;

  constructor(memory: ArrayBufferLike = new ArrayBuffer(Activity.BYTES)) {
    this.cells = new Float64Array(memory);
  }

  begin(slot: number, call: number): void {
    this.cells[Cell.slot] = slot;
    this.cells[Cell.call] = call;
    this.callSteps++;
    this.enter(Phase.computing);
  }

  enter(phase: number): void {
    this.cells[Cell.phase] = phase;
    this.cells[Cell.step] = (this.cells[Cell.step] as number) + 1;
  }

  /** The cells are not read as one, so trust them only once `step` has stood still. `slot` and `call` are the latest. */
  read(): { step: number; phase: number; slot: number; call: number } {
    const [step = 0, phase = 0, slot = 0, call = 0] = this.cells;
    return { step, phase, slot, call };
  }
}

export interface Limits {
  readonly callLimitMs: number;
  readonly memoryMiB: number;
}

interface WatchdogEvents {
  slow(slot: number, call: number): void;
  /** The call has passed a limit. */
  runaway(reason: string, slot: number, call: number): void;
}

export class Watchdog {
  readonly tickMs: number;
  private step = -1;
  private lastMs = 0;
  private computedMs = 0;
  private startBytes = 0;
  /** By slot, the last call that was reported as slow: it may be slow again after an await. */
  private readonly reported = new Map<number, number>();

  constructor(
    private readonly activity: Activity,
    private readonly limits: Limits,
    private readonly events: WatchdogEvents,
    private readonly residentBytes: () => number,
  ) {
    this.tickMs = Math.max(1, Math.min(20, limits.callLimitMs / 20));
  }

  tick(nowMs: number): void {
    const { step, phase, slot, call } = this.activity.read();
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
      this.events.runaway(`computed for longer than the limit of ${callLimitMs} ms`, slot, call);
    } else if (this.residentBytes() - this.startBytes > growthMiB * MiB) {
      this.events.runaway(`took more than ${growthMiB} MiB of memory`, slot, call);
    } else if (this.computedMs >= callLimitMs / 10 && this.reported.get(slot) !== call) {
      this.reported.set(slot, call);
      this.events.slow(slot, call);
    }
  }
}
