// Counts the demo's acknowledged calls, and times the pauses between them.
const SLOT_MS = 100;
const SLOTS_KEPT = 600;

export class CallMeter {
  total = 0;
  longestPauseMs = 0;
  private lapPauseMs = 0;
  private lastMs: number | undefined;
  private readonly slots = new Map<number, number>();

  record(nowMs: number): void {
    const pauseMs = nowMs - (this.lastMs ?? nowMs);
    this.lastMs = nowMs;
    this.total++;
    this.longestPauseMs = Math.max(this.longestPauseMs, pauseMs);
    this.lapPauseMs = Math.max(this.lapPauseMs, pauseMs);
    const slot = Math.floor(nowMs / SLOT_MS);
    this.slots.set(slot, (this.slots.get(slot) ?? 0) + 1);
    this.slots.delete(slot - SLOTS_KEPT);
  }

  /** The longest pause since this was last called. */
  lap(): number {
    const { lapPauseMs } = this;
    this.lapPauseMs = 0;
    return lapPauseMs;
  }

  /** The calls in each of the last whole tenths of a second, oldest first. */
  history(nowMs: number, length: number): number[] {
    const first = Math.floor(nowMs / SLOT_MS) - length;
    return Array.from({ length }, (_, index) => this.slots.get(first + index) ?? 0);
  }

  perSecond(nowMs: number): number {
    return this.history(nowMs, 1000 / SLOT_MS).reduce((sum, calls) => sum + calls);
  }
}
