// A histogram of how long calls stay with a gateway. It times one call of each client at a time, to stay cheap.
import { LATENCY_BOUNDS_MS } from "../../protocol/admin.js";

export interface Stopwatch {
  readonly request: number;
  sinceMs: number;
}

export class Latencies {
  readonly counts = new Array<number>(LATENCY_BOUNDS_MS.length + 1).fill(0);
  sumMs = 0;
  private readonly unstamped: Stopwatch[] = [];

  /** The clock is stale between turns, so the timing begins at the next `stamp`. */
  start(request: number): Stopwatch {
    const call = { request, sinceMs: Infinity };
    this.unstamped.push(call);
    return call;
  }

  stamp(nowMs: number): void {
    for (let call = this.unstamped.pop(); call; call = this.unstamped.pop()) call.sinceMs = nowMs;
  }

  finish({ sinceMs }: Stopwatch, nowMs: number): void {
    const tookMs = Math.max(0, nowMs - sinceMs);
    const bucket = LATENCY_BOUNDS_MS.findLastIndex((boundMs) => boundMs < tookMs) + 1;
    this.counts[bucket] = (this.counts[bucket] ?? 0) + 1;
    this.sumMs += tookMs;
  }
}
