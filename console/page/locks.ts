// Shows the locks, and draws who waits for whom.
import type { ConsoleView, LockView } from "../overview/view.js";
import { type Child, html, quiet, render, svg, table } from "./dom.js";
import { count, moment, shorten, visible } from "./words.js";

const DRAWN_EDGES = 40;

function row({ name, kind, holders, waiterCount, claims }: LockView): Child[] {
  const users = [...holders, ...claims.map((by) => `claimed by ${by}`)];
  return [
    html("span", { class: "name" }, visible(name), kind !== "lock" && html("span", { class: "quiet" }, ` (${kind})`)),
    html("span", { class: "name" }, visible(users.join(", ")) || "nobody"),
    count(waiterCount),
  ];
}

function showDeadlock({ deadlock, timeMs }: ConsoleView): void {
  if (!deadlock) {
    render("deadlock");
    return;
  }
  const { cycle } = deadlock;
  const edges = cycle.map((name, index): WaitEdge => [name, cycle[(index + 1) % cycle.length] ?? name]);
  render(
    "deadlock",
    html("h3", {}, `The last deadlock, at ${moment(deadlock.timeMs, timeMs)}`),
    waitGraph(edges.slice(0, -1), edges.at(-1)),
    quiet(`It was broken at once: ${visible(cycle[0] ?? "")} gave way.`),
  );
}

export function showLocks(view: ConsoleView): void {
  const { locks, lockCount, waits } = view;
  const hidden = lockCount - locks.length;
  render(
    "locks",
    locks.length > 0 ? table(["Lock", "Held by", "Waiting"], locks.map(row)) : quiet("No lock is held or waited for."),
    hidden > 0 && quiet(`And ${count(hidden)} more.`),
  );
  render(
    "waits",
    waits.length > 0 && html("h3", {}, "Who waits for whom"),
    waits.length > 0 && waitGraph(waits.slice(0, DRAWN_EDGES)),
    waits.length > DRAWN_EDGES && quiet(`Only the first ${DRAWN_EDGES} waits are drawn.`),
  );
  showDeadlock(view);
}

type WaitEdge = readonly [from: string, to: string];

const [WIDTH, HEIGHT] = [136, 38];
const [STEP_X, STEP_Y] = [WIDTH + 34, HEIGHT + 10];
const LABEL_CHARS = 20;
/** Room below the nodes for the edge that closes a cycle. */
const LOOP = 24;

/** Each party's column: one to the right of all that wait for it. */
function columnsOf(edges: readonly WaitEdge[]): Map<string, number> {
  const columns = new Map(edges.flat().map((name) => [name, 0]));
  // Bounded, because locks of different strategies can wait for each other in a circle.
  for (let round = 0; round < columns.size; round++) {
    for (const [from, to] of edges) {
      const wanted = Math.min(columns.size - 1, (columns.get(from) ?? 0) + 1);
      columns.set(to, Math.max(columns.get(to) ?? 0, wanted));
    }
  }
  return columns;
}

function node(name: string, x: number, y: number, isVictim: boolean): SVGElement {
  const [, what = name, whose] = /^((?:lock|transaction|deploy) \d+) of (.*)$/s.exec(name) ?? [];
  const line = (text: string, down: number, kind: string): SVGElement =>
    svg("text", { class: kind, x: x + WIDTH / 2, y: y + down }, shorten(visible(text), LABEL_CHARS));
  return svg(
    "g",
    { class: isVictim ? "node victim" : "node" },
    svg("title", {}, visible(name)),
    svg("rect", { x, y, width: WIDTH, height: HEIGHT, rx: 6 }),
    line(what, whose ? 16 : 23, "what"),
    whose && line(whose, 30, "whose"),
  );
}

/** Who waits for whom, from left to right. `closing` leads back to a deadlock's victim. */
function waitGraph(edges: readonly WaitEdge[], closing?: WaitEdge): HTMLElement {
  const columns = columnsOf(edges);
  for (const name of closing ?? []) if (!columns.has(name)) columns.set(name, 0);
  const rows: number[] = [];
  const places = new Map(
    [...columns].map(([name, column]) => {
      const row = rows[column] ?? 0;
      rows[column] = row + 1;
      return [name, { x: 1 + column * STEP_X, y: 1 + row * STEP_Y }];
    }),
  );
  const at = (name: string): { x: number; y: number } => places.get(name) ?? { x: 0, y: 0 };
  const arrows = edges.map(([from, to]) => {
    const [x1, y1, x2, y2] = [at(from).x + WIDTH, at(from).y + HEIGHT / 2, at(to).x - 1, at(to).y + HEIGHT / 2];
    return svg("path", {
      class: "edge",
      d: `M${x1} ${y1}C${x1 + 16} ${y1} ${x2 - 22} ${y2} ${x2 - 6} ${y2}H${x2}m-6 -4l6 4l-6 4`,
    });
  });
  if (closing) {
    const [from, to] = [at(closing[0]), at(closing[1])];
    const d = `M${from.x + WIDTH / 2 + 10} ${from.y + HEIGHT}v${LOOP - 4}H${to.x + WIDTH / 2}V${to.y + HEIGHT + 2}m-4 6l4 -6l4 6`;
    arrows.push(svg("path", { class: "edge closing", d }));
  }
  const width = (rows.length - 1) * STEP_X + WIDTH + 2;
  const height = (Math.max(...rows.filter(Boolean)) - 1) * STEP_Y + HEIGHT + 2 + (closing ? LOOP : 0);
  const label = [...edges, ...(closing ? [closing] : [])].map(([from, to]) => `${from} waits for ${to}`).join("; ");
  const nodes = [...places].map(([name, { x, y }]) => node(name, x, y, name === closing?.[1]));
  const size = { width, height, viewBox: `0 0 ${width} ${height}` };
  const kind = rows.length > 3 ? "graph" : "graph fits";
  return html(
    "div",
    { class: "scroll" },
    svg("svg", { class: kind, ...size, role: "img", "aria-label": visible(label) }, ...arrows, ...nodes),
  );
}
