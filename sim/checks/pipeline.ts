// Checks that each order passed every stage of the pipeline exactly once: timer, event, job, send and service call.
import { Violation } from "./violation.js";

export interface WorkOrder {
  readonly id: number;
  outcome: "acknowledged" | "unknown" | "not-run";
}

function checkOnce(orders: readonly WorkOrder[], fired: readonly number[]): void {
  const counts = new Map<number, number>();
  for (const id of fired) counts.set(id, (counts.get(id) ?? 0) + 1);
  for (const { id, outcome } of orders) {
    const count = counts.get(id) ?? 0;
    if (count > Number(outcome !== "not-run") || count < Number(outcome === "acknowledged"))
      throw new Violation("exactly once", `the timer of order ${id}, which is ${outcome}, fired ${count} times`);
    counts.delete(id);
  }
  if (counts.size > 0)
    throw new Violation("exactly once", `timers fired that were cancelled, or never set: ${[...counts.keys()]}`);
}

/** The orders that were placed, and the IDs that reached each stage. */
interface Findings {
  readonly orders: readonly WorkOrder[];
  readonly fired: readonly number[];
  readonly heard: readonly number[];
  /** By a subscriber outside the cluster. */
  readonly followed: readonly number[];
  readonly done: readonly number[];
  readonly noted: readonly number[];
  readonly applied: readonly number[];
}

export function checkPipeline({ orders, fired, heard, followed, done, noted, applied }: Findings): void {
  checkOnce(orders, fired);
  const sorted = (ids: readonly number[]): number[] => ids.toSorted((a, b) => a - b);
  const pairs = {
    "the events that an object heard": [heard, fired],
    "the events that a client heard": [followed, fired],
    "the jobs that were done": [sorted(done), sorted(fired)],
    "the sends that arrived": [sorted(noted), sorted(fired)],
    "the calls that a service applied": [applied, noted],
  };
  for (const [what, [found, wanted]] of Object.entries(pairs))
    if (String(found) !== String(wanted))
      throw new Violation("exactly once", `${what} are [${found}], and not [${wanted}]`);
}
