import type { ConsoleView } from "../view.js";

export const SPAN_MS = 120_000;
/** Views further apart than this are not joined by a line. */
const GAP_MS = 10_000;

/** Null where nothing is known. */
export interface Point {
  readonly timeMs: number;
  readonly rate: number | null;
  readonly medianMs: number | null;
  readonly slowMs: number | null;
}

/** Takes the samples of a bucket to be spread evenly over it. */
function quantile(share: number, counts: readonly number[], boundsMs: readonly number[]): number | null {
  let left = share * counts.reduce((sum, each) => sum + each, 0);
  for (const [index, inBucket] of counts.entries()) {
    const fromMs = boundsMs[index - 1] ?? 0;
    if (inBucket > 0 && left <= inBucket) return fromMs + (((boundsMs[index] ?? fromMs) - fromMs) * left) / inBucket;
    left -= inBucket;
  }
  return null;
}

function between(before: ConsoleView, now: ConsoleView): Point {
  const { timeMs, latencyBoundsMs } = now;
  const pairs = now.hosts.flatMap(({ name, meter }) => {
    const old = before.hosts.find((host) => host.name === name)?.meter;
    return meter && old && meter.boot === old.boot ? [{ meter, old }] : [];
  });
  if (pairs.length === 0 || timeMs - before.timeMs > GAP_MS)
    return { timeMs, rate: null, medianMs: null, slowMs: null };
  // Every host counts every call. The middle one is neither stalled nor catching up.
  const calls = pairs.map(({ meter, old }) => meter.calls - old.calls).sort((a, b) => a - b)[pairs.length >> 1] ?? 0;
  const counts = Array.from({ length: latencyBoundsMs.length + 1 }, (_, index) =>
    pairs.reduce((sum, { meter, old }) => sum + (meter.latencies[index] ?? 0) - (old.latencies[index] ?? 0), 0),
  );
  return {
    timeMs,
    rate: (calls * 1000) / (timeMs - before.timeMs),
    medianMs: quantile(0.5, counts, latencyBoundsMs),
    slowMs: quantile(0.99, counts, latencyBoundsMs),
  };
}

/** Rates and latencies since the page was opened. Kernels keep only running totals. */
export class History {
  points: Point[] = [];
  private last: ConsoleView | undefined;

  add(view: ConsoleView): void {
    if (this.last && view.timeMs > this.last.timeMs) this.points.push(between(this.last, view));
    this.points = this.points.filter(({ timeMs }) => timeMs <= view.timeMs && view.timeMs - timeMs <= SPAN_MS);
    this.last = view;
  }
}
