// The clock for leases: monotonic, and it also counts the time for which the machine slept.
import { uptime } from "node:os";

/** Linux gives its uptime in steps of this. */
const UPTIME_STEP_MS = 10;
const LOOK_EVERY_MS = 250;

interface SystemClocks {
  /** Stands still while the machine sleeps. */
  monotonicMs(): number;
  /** Counts sleep, but is coarse, and reading it opens a file. */
  uptimeMs(): number;
  /** Counts sleep, and can be set. */
  wallMs(): number;
}

/** Misses two steps of the uptime at most. The wall clock only says when to look, so setting it moves nothing. */
export function sleepCountingClock({ monotonicMs, uptimeMs, wallMs }: SystemClocks): () => number {
  // Here and below, the order of the readings makes a delay between them count as less sleep, never as more.
  let lookedMs = monotonicMs();
  const uptimeLeadMs = uptimeMs() + UPTIME_STEP_MS - lookedMs;
  let wallLeadMs = wallMs() - lookedMs;
  let sleptMs = 0;
  return () => {
    const nowMs = monotonicMs();
    const leadMs = wallMs() - nowMs;
    if (Math.abs(leadMs - wallLeadMs) < UPTIME_STEP_MS && nowMs - lookedMs < LOOK_EVERY_MS) return nowMs + sleptMs;
    const upMs = uptimeMs();
    lookedMs = monotonicMs();
    wallLeadMs = leadMs;
    sleptMs = Math.max(sleptMs, upMs - lookedMs - uptimeLeadMs);
    return lookedMs + sleptMs;
  };
}

const monotonicMs = (): number => performance.now();

/** On macOS and Windows, Node's monotonic clock counts sleep already. */
export const elapsedMs: () => number =
  process.platform === "linux"
    ? sleepCountingClock({ monotonicMs, uptimeMs: () => uptime() * 1000, wallMs: () => Date.now() })
    : monotonicMs;
