// Simulated time. Events run in order of time, and in the order they were added among equal times.
import { Heap } from "../../core/heap.js";

export class Scheduler {
  nowMs = 0;
  private readonly heap = new Heap<{ readonly atMs: number; readonly order: number; readonly run: () => void }>();
  private added = 0;

  after(delayMs: number, run: () => void): void {
    this.heap.push({ atMs: this.nowMs + Math.max(0, delayMs), order: this.added++, run });
  }

  /** Runs events up to and including `timeMs`. True if `stop`, asked before each and at the end, cut that short. */
  runUntil(timeMs: number, stop?: () => boolean): boolean {
    while (!stop?.()) {
      const { first } = this.heap;
      if (first === undefined || first.atMs > timeMs) {
        this.nowMs = Math.max(this.nowMs, timeMs);
        return false;
      }
      this.heap.removeFirst();
      this.nowMs = first.atMs;
      first.run();
    }
    return true;
  }
}

/** One machine's monotonic clock. It keeps the simulation's time until its rate is changed. */
export class SimClock {
  private rate = 1;
  private setAtMs = 0;
  private showedMs = 0;

  constructor(private readonly scheduler: Scheduler) {}

  get nowMs(): number {
    return this.showedMs + (this.scheduler.nowMs - this.setAtMs) * this.rate;
  }

  setRate(rate: number): void {
    [this.showedMs, this.setAtMs, this.rate] = [this.nowMs, this.scheduler.nowMs, rate];
  }
}
