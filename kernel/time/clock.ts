// A kernel's clocks, monotonic and wall. The shell, or the simulator, moves them.

export class Clock {
  /** Monotonic time. */
  realMs: number;
  /** Monotonic time less this host's own stalls. Time-outs use it, so a host that was frozen blames nobody. */
  steadyMs = 0;
  /** The cluster's time of day: for the log's time, and for what is due by the calendar. No time-out reads it. */
  wallMs = 0;
  /** Idle time that a simulation has passed over. Only objects' timers count it. */
  skippedMs = 0;

  constructor(
    startMs: number,
    private readonly longestStepMs: number,
  ) {
    this.realMs = startMs;
  }

  get timerMs(): number {
    return this.realMs + this.skippedMs;
  }

  advance(realMs: number): void {
    this.steadyMs += Math.min(realMs - this.realMs, this.longestStepMs);
    this.realMs = realMs;
  }
}
