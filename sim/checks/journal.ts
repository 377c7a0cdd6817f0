// Checks calls that append to a list against the final list: each ran once, in order, and none was lost.
import { Violation } from "./violation.js";

/** A call that appends its own unique id to a list, and returns the list's new length. */
export interface JournalCall {
  readonly id: number;
  /** Calls with the same `client` must run in the order in which they are listed. */
  readonly client: string;
  readonly outcome: "acknowledged" | "unknown" | "not-run";
  readonly result?: unknown;
  readonly startMs: number;
  readonly endMs: number;
}

export function checkJournal(name: string, calls: readonly JournalCall[], list: readonly number[]): void {
  const places = new Map<number, number>();
  const byId = new Map(calls.map((call) => [call.id, call]));
  let latestStartMs = -Infinity;
  for (const [index, id] of list.entries()) {
    const call = byId.get(id);
    if (places.has(id)) throw new Violation("exactly once", `call ${id} ran twice on ${name}`);
    if (!call) throw new Violation("exactly once", `${name} holds ${id}, which nobody sent`);
    if (call.outcome === "not-run")
      throw new Violation("exactly once", `call ${id} on ${name} was reported as not run, and ran`);
    if (call.outcome === "acknowledged" && call.endMs < latestStartMs)
      throw new Violation("linearizability", `call ${id} on ${name} ran after one that began when it had ended`);
    latestStartMs = Math.max(latestStartMs, call.startMs);
    places.set(id, index + 1);
  }

  const lastPlace = new Map<string, number>();
  for (const { id, client, outcome, result } of calls) {
    const place = places.get(id);
    if (outcome === "acknowledged" && place === undefined)
      throw new Violation("nothing lost", `acknowledged call ${id} is not in ${name}`);
    if (place === undefined) continue;
    if (outcome === "acknowledged" && result !== place)
      throw new Violation("right results", `call ${id} on ${name} was told ${String(result)}, and is number ${place}`);
    if (place < (lastPlace.get(client) ?? 0))
      throw new Violation("client order", `call ${id} of ${client} overtook an earlier one on ${name}`);
    lastPlace.set(client, place);
  }
}
