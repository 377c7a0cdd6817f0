// Improves a coterie one swap at a time, favouring the sets of hosts that failures most often leave connected.
import type { Graph } from "./graph.js";
import type { QuorumTable } from "./quorum-table.js";
import { algorithm2 } from "./reassign.js";
import type { Mask } from "./sets.js";

/** What a coterie gains if `set` holds a quorum and its complement does not, against the other way round. */
export function gainOf(weights: Float64Array, set: Mask): number {
  return (weights[set] as number) - (weights[(weights.length - 1) ^ set] as number);
}

/** What the table loses against giving each set or its complement the quorum, whichever is likelier. ND tables only. */
export function regretOf(weights: Float64Array, table: QuorumTable): number {
  let regret = 0;
  for (let set = 1; set <= table.all; set++) if (table.holds(set)) regret += Math.max(0, -gainOf(weights, set));
  return regret;
}

/** Makes the table ND: wherever neither a set nor its complement holds a quorum, the likelier gets one. */
function complete(weights: Float64Array, table: QuorumTable): void {
  const isOpen = (set: Mask): boolean => !table.holds(set) && !table.holds(table.all ^ set);
  const open: Mask[] = [];
  for (let set = 1; set < table.all; set++) if (isOpen(set) && gainOf(weights, set) >= 0) open.push(set);
  open.sort((x, y) => gainOf(weights, y) - gainOf(weights, x) || x - y);
  for (const set of open) if (isOpen(set)) table.replace(table.all ^ set);
}

/** Gains below this share of a weight are rounding, and would only shuffle equal coteries. */
const NOISE = 1e-12;

/** Climbs from the table to a G-ND coterie, and never loses availability on the way. */
export function climb(graph: Graph, weights: Float64Array, table: QuorumTable): QuorumTable {
  complete(weights, table);
  const swapIfLikelier = (quorum: Mask): Mask | undefined =>
    -gainOf(weights, quorum) > NOISE * (weights[quorum] as number) ? quorum : undefined;
  for (let regret = Number.POSITIVE_INFINITY; ; ) {
    table.settle(swapIfLikelier);
    algorithm2(graph, table);
    const next = regretOf(weights, table);
    if (next >= regret) return table;
    regret = next;
  }
}
