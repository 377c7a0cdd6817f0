// Charts the rate and latency of calls.
import type { ConsoleView } from "../overview/view.js";
import { byId, html, render, svg } from "./dom.js";
import { count } from "./words.js";

const SPAN_MS = 120_000;
/** Views further apart than this are not joined by a line. */
const GAP_MS = 10_000;

/** Null where nothing is known. */
interface RatePoint {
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

function between(before: ConsoleView, now: ConsoleView): RatePoint {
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
export class RateHistory {
  points: RatePoint[] = [];
  private last: ConsoleView | undefined;

  add(view: ConsoleView): void {
    if (this.last && view.timeMs > this.last.timeMs) this.points.push(between(this.last, view));
    this.points = this.points.filter(({ timeMs }) => timeMs <= view.timeMs && view.timeMs - timeMs <= SPAN_MS);
    this.last = view;
  }
}

const HEIGHT = 120;
const [TOP, BOTTOM, LEFT] = [8, HEIGHT - 20, 42];
const LEAST_SPAN_MS = 30_000;

interface Series {
  readonly key: Exclude<keyof RatePoint, "timeMs">;
  readonly label: string;
}

const figure = (value: number): string => (value < 10 ? String(Number(value.toFixed(1))) : count(value));

function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return power * ([1, 2, 4, 6, 10].find((step) => step * power >= value) ?? 10);
}

function chart(id: string, points: readonly RatePoint[], nowMs: number, series: readonly Series[]): void {
  const width = Math.max(200, byId(id).clientWidth);
  const knownMs = nowMs - (points[0]?.timeMs ?? nowMs);
  const spanMs = Math.min(SPAN_MS, LEAST_SPAN_MS * Math.max(1, Math.ceil(knownMs / LEAST_SPAN_MS)));
  const most = roundUp(Math.max(0, ...points.flatMap((point) => series.map(({ key }) => point[key] ?? 0))));
  const x = (timeMs: number): number => Math.round(width - 2 - ((nowMs - timeMs) / spanMs) * (width - 2 - LEFT));
  const y = (value: number): number => Math.round(BOTTOM - (value / most) * (BOTTOM - TOP));
  const grid = [0, most / 2, most].flatMap((value) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(value) + 0.5}H${width}` }),
    svg(
      "text",
      { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" },
      value >= 1000 ? `${value / 1000}k` : figure(value),
    ),
  ]);
  const lines = series.map(({ key }) => {
    const steps = points.map((point, index) => {
      const value = point[key];
      if (value === null) return "";
      // A line of no length still shows as a dot.
      return (points[index - 1]?.[key] ?? null) === null
        ? `M${x(point.timeMs)} ${y(value)}h0`
        : `L${x(point.timeMs)} ${y(value)}`;
    });
    return svg("path", { class: `line ${key}`, d: steps.join("") });
  });
  const legend = series.map(({ key, label }) => {
    const value = points.at(-1)?.[key] ?? null;
    return html("span", { class: key }, html("b", {}, value === null ? "–" : figure(value)), ` ${label}`);
  });
  const picture = svg(
    "svg",
    {
      class: "chart",
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-label": `The last ${spanMs / 1000} seconds`,
    },
    ...grid,
    svg("text", { x: LEFT, y: HEIGHT - 4 }, `${spanMs / 1000} s ago`),
    svg("text", { x: width, y: HEIGHT - 4, "text-anchor": "end" }, "now"),
    ...lines,
  );
  render(id, html("p", { class: "legend" }, ...legend), picture);
}

export function showCharts(points: readonly RatePoint[], nowMs: number): void {
  chart("rate", points, nowMs, [{ key: "rate", label: "in the whole cluster" }]);
  chart("latency", points, nowMs, [
    { key: "medianMs", label: "ms median" },
    { key: "slowMs", label: "ms 99th percentile" },
  ]);
}
