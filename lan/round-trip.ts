import type { Timing } from "../core/cluster.js";

/** The round trip to one peer, smoothed as TCP does it, and the waits that follow from it. */
export class RoundTrip {
  private meanMs = 1;
  private deviationMs = 1;

  constructor(private readonly timing: Timing) {}

  sample(elapsedMs: number): void {
    this.deviationMs += (Math.abs(elapsedMs - this.meanMs) - this.deviationMs) / 4;
    this.meanMs += (elapsedMs - this.meanMs) / 8;
  }

  /** The floor outlasts an ack that waits for the peer's next tick. */
  retransmitMs(failures: number): number {
    return this.backOff(Math.max(2 * this.timing.tickMs, this.meanMs + 4 * this.deviationMs), failures);
  }

  askAgainMs(failures: number): number {
    return this.backOff(Math.max(3, 1.5 * this.meanMs), failures);
  }

  private backOff(waitMs: number, failures: number): number {
    return Math.min(waitMs * 2 ** Math.min(failures, 8), this.timing.downMs / 2);
  }
}
