import { byId, html, show, svg } from "./dom.js";
import { type Point, SPAN_MS } from "./history.js";
import { count } from "./words.js";

const HEIGHT = 120;
const [TOP, BOTTOM, LEFT] = [8, HEIGHT - 20, 42];
const LEAST_SPAN_MS = 30_000;

interface Series {
  readonly key: Exclude<keyof Point, "timeMs">;
  readonly label: string;
}

const figure = (value: number): string => (value < 10 ? String(Number(value.toFixed(1))) : count(value));

function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return power * ([1, 2, 4, 6, 10].find((step) => step * power >= value) ?? 10);
}

function chart(id: string, points: readonly Point[], nowMs: number, series: readonly Series[]): void {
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
  show(id, html("p", { class: "legend" }, ...legend), picture);
}

export function showCharts(points: readonly Point[], nowMs: number): void {
  chart("rate", points, nowMs, [{ key: "rate", label: "in the whole cluster" }]);
  chart("latency", points, nowMs, [
    { key: "medianMs", label: "ms median" },
    { key: "slowMs", label: "ms 99th percentile" },
  ]);
}
