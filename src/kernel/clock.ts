/** A kernel's view of time. The shell, or the simulator, moves it. */
export class Clock {
  /** Monotonic time. */
  realMs: number;
  /** Monotonic time less this host's own stalls. Time-outs use it, so a host that was frozen blames nobody. */
  steadyMs = 0;
  /** Only ever used to stamp entries. */
  wallMs = 0;

  constructor(
    startMs: number,
    private readonly longestStepMs: number,
  ) {
    this.realMs = startMs;
  }

  advance(realMs: number): void {
    this.steadyMs += Math.min(realMs - this.realMs, this.longestStepMs);
    this.realMs = realMs;
  }
}
