// One machine's monotonic clock. It keeps the simulation's time until its rate is changed.
import type { Scheduler } from "./scheduler.js";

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
