// How much a stream may send before it is acknowledged, and how long it waits before it tries again.
import type { Timing } from "../../core/cluster.js";
import { MiB } from "../../core/limits.js";

export const MAX_WINDOW_FRAMES = 256;
export const MAX_WINDOW_BYTES = 2 * MiB;
const MIN_WINDOW_FRAMES = 2;

export interface Window {
  readonly frames: number;
  readonly bytes: number;
}

/** Linux charges a datagram at the power of two that holds it and its bookkeeping, plus a descriptor. */
function bufferCostBytes(frameBytes: number): number {
  return 2 ** Math.ceil(Math.log2(frameBytes + 400)) + 256;
}

export function windowFor(receiveBufferBytes: number, frameBytes: number, lanCount: number): Window {
  const fitting = Math.floor(receiveBufferBytes / (bufferCostBytes(frameBytes) * lanCount));
  const most = Math.min(MAX_WINDOW_FRAMES, Math.floor(MAX_WINDOW_BYTES / frameBytes));
  const frames = Math.max(MIN_WINDOW_FRAMES, Math.min(fitting, most));
  return { frames, bytes: frames * frameBytes };
}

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
