import type { ConsoleView, LockView } from "../view.js";
import { type Child, html, quiet, show, table } from "./dom.js";
import { type Edge, waitGraph } from "./graph.js";
import { count, moment, visible } from "./words.js";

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
    show("deadlock");
    return;
  }
  const { cycle } = deadlock;
  const edges = cycle.map((name, index): Edge => [name, cycle[(index + 1) % cycle.length] ?? name]);
  show(
    "deadlock",
    html("h3", {}, `The last deadlock, at ${moment(deadlock.timeMs, timeMs)}`),
    waitGraph(edges.slice(0, -1), edges.at(-1)),
    quiet(`It was broken at once: ${visible(cycle[0] ?? "")} gave way.`),
  );
}

export function showLocks(view: ConsoleView): void {
  const { locks, lockCount, waits } = view;
  const hidden = lockCount - locks.length;
  show(
    "locks",
    locks.length > 0 ? table(["Lock", "Held by", "Waiting"], locks.map(row)) : quiet("No lock is held or waited for."),
    hidden > 0 && quiet(`And ${count(hidden)} more.`),
  );
  show(
    "waits",
    waits.length > 0 && html("h3", {}, "Who waits for whom"),
    waits.length > 0 && waitGraph(waits.slice(0, DRAWN_EDGES)),
    waits.length > DRAWN_EDGES && quiet(`Only the first ${DRAWN_EDGES} waits are drawn.`),
  );
  showDeadlock(view);
}
