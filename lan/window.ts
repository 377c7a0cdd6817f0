import { MiB } from "../core/limits.js";

export const MAX_WINDOW_FRAMES = 256;
export const MAX_WINDOW_BYTES = 2 * MiB;
const MIN_WINDOW_FRAMES = 2;

/** How much of one stream may be unacknowledged. */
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
