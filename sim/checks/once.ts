import { Violation } from "./violation.js";

/** A call that sets one timer. */
export interface Order {
  readonly id: number;
  outcome: "acknowledged" | "unknown" | "not-run";
}

export function checkOnce(orders: readonly Order[], fired: readonly number[]): void {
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
