// The sizes beyond which these computations would not finish.
import { IdpsError } from "../core/errors.js";

/** Exact availability visits every connected set of hosts and switches: up to 2^n of them. */
export const MAX_EXACT_NODES = 24;
/** With links that fail it also visits every way to split each set: up to 3^n. */
export const MAX_EXACT_NODES_WITH_FAILING_LINKS = 17;
/** A majority of 20 has 167,960 quorums, and each further host doubles that. */
export const MAX_PLANNED_HOSTS = 20;
/** The solver gets 2^(n-1) variables. */
export const MAX_SOLVED_HOSTS = 12;
/** Among too many hosts for a table, quorums are compared pair by pair. */
export const MAX_COMPARED_QUORUMS = 2000;
export const MAX_SWITCHES = 128;

export function requirePlannable(hostCount: number, task: string): void {
  if (hostCount <= MAX_PLANNED_HOSTS) return;
  throw new IdpsError(
    "TOO_LARGE",
    `${task} would not finish for ${hostCount} hosts: each host doubles the work. ` +
      `Keep the ${MAX_PLANNED_HOSTS} or fewer that should vote, and make the rest switches.`,
  );
}
