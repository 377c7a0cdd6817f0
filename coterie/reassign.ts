// Improves a coterie by replacing quorums that the network connects badly, after Harada and Yamashita.
import { badInput } from "../core/errors.js";
import { type Availability, score, weigh } from "./availability.js";
import { cutsOffEveryQuorum } from "./domination.js";
import { Graph } from "./graph.js";
import { NameIndex, wrong } from "./input.js";
import { requirePlannable } from "./limits.js";
import { modelOf, type Network, tableOf } from "./network.js";
import { QuorumTable } from "./quorum-table.js";
import type { SamplingOptions } from "./sampling.js";
import { type Coterie, maskOf } from "./sets.js";
import { indexQuorums, minimalQuorums } from "./validity.js";

export interface Plan {
  readonly coterie: Coterie;
  readonly before: Availability;
  readonly after: Availability;
}

/** The paper's Replace: takes away every way to a quorum inside `set`, and makes the other hosts a quorum. */
export function replace(hosts: readonly string[], coterie: Coterie, set: readonly string[]): Coterie {
  requirePlannable(hosts.length, "Replace");
  const table = QuorumTable.ofQuorums(hosts.length, minimalQuorums(hosts, indexQuorums(hosts, coterie)));
  const mask = maskOf(new NameIndex(hosts).setOf(set, "the set to replace"));
  if (mask === table.all) throw badInput("the set to replace has every host. Leave at least one out, for the quorum.");
  table.replace(mask);
  return table.list(hosts);
}

/** Algorithm I: a quorum that is not connected gives way to its complement, if that is connected. */
function algorithm1(graph: Graph, table: QuorumTable): void {
  table.settle((quorum) => (!graph.isConnected(quorum) && graph.isConnected(graph.all ^ quorum) ? quorum : undefined));
}

/** Algorithm II: a connected piece outside some quorum becomes a quorum, if none can gather without it. */
export function algorithm2(graph: Graph, table: QuorumTable): void {
  table.settle((quorum) => {
    const piece = graph.findComponent(graph.all ^ quorum, (set) => cutsOffEveryQuorum(graph, table, set));
    return piece === undefined ? undefined : graph.all ^ piece;
  });
}

/** Improves a network's coterie by Harada and Yamashita's Algorithm I or II. Both look at the links alone. */
export function reassign(network: Network, algorithm: 1 | 2, options: SamplingOptions = {}): Plan {
  if (algorithm !== 1 && algorithm !== 2) throw wrong("the algorithm", "1 or 2", algorithm);
  const model = modelOf(network);
  requirePlannable(model.hosts.length, "reassignment");
  const weights = weigh(model, options);
  const table = tableOf(model);
  const before = score(weights, table);
  (algorithm === 1 ? algorithm1 : algorithm2)(Graph.ofHosts(model), table);
  return { coterie: table.list(model.hosts), before, after: score(weights, table) };
}
