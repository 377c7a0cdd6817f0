// Tests whether another coterie is strictly better than this one, on any network or on a given one.
import { Graph } from "./graph.js";
import { itemsOf, nameOf } from "./input.js";
import { requirePlannable } from "./limits.js";
import { modelOf, type Network, tableOf } from "./network.js";
import { QuorumTable } from "./quorum-table.js";
import { listTest, membersOf } from "./quorum-test.js";
import { type Coterie, indicesOf, type Mask, namesOf, sizeOf } from "./sets.js";
import { indexQuorums, minimalQuorums } from "./validity.js";

const TESTING = "the test for domination";

function hostsIn(...coteries: readonly Coterie[]): string[] {
  const names = coteries.flatMap((coterie) => itemsOf(coterie, "coterie", "a list of quorums").flat());
  return [...new Set(names.map((name) => nameOf(name, "each host")))];
}

const checked = (hosts: readonly string[], coterie: Coterie) => minimalQuorums(hosts, indexQuorums(hosts, coterie));

/** Whether the two differ, and every quorum of `worse` contains one of `better`. */
export function dominates(better: Coterie, worse: Coterie): boolean {
  const hosts = hostsIn(better, worse);
  const covers = (small: Coterie, large: Coterie): boolean => {
    const test = listTest(hosts.length, checked(hosts, small), large.length);
    return checked(hosts, large).every((quorum) => test.holds(membersOf(hosts.length, quorum)));
  };
  return covers(better, worse) && !covers(worse, better);
}

function smallest(hosts: readonly string[], wanted: (set: Mask) => boolean): string[] | undefined {
  let best: Mask | undefined;
  for (let set = 1; set < 1 << hosts.length; set++) {
    if ((best === undefined || sizeOf(set) < sizeOf(best)) && wanted(set)) best = set;
  }
  return best === undefined ? undefined : namesOf(hosts, indicesOf(best));
}

/**
 * Nothing if the coterie is nondominated (ND). Otherwise a smallest set that meets every quorum and contains none:
 * making it a quorum gives a coterie that dominates this one.
 */
export function dominationWitness(coterie: Coterie): string[] | undefined {
  const hosts = hostsIn(coterie);
  requirePlannable(hosts.length, TESTING);
  const table = QuorumTable.ofQuorums(hosts.length, checked(hosts, coterie));
  return smallest(hosts, (set) => !table.holds(set) && !table.holds(table.all ^ set));
}

/** Whether no quorum can gather without passing through `set`. */
export function cutsOffEveryQuorum(graph: Graph, table: QuorumTable, set: Mask): boolean {
  return graph.findComponent(graph.all ^ set, (component) => table.holds(component)) === undefined;
}

/**
 * Nothing if the network's coterie is nondominated on that network (G-ND). Otherwise a smallest connected set that
 * holds no quorum, and without which none can gather: the vertices of the tree in the paper's Theorem 3.
 */
export function graphDominationWitness(network: Network): string[] | undefined {
  const model = modelOf(network);
  requirePlannable(model.hosts.length, TESTING);
  const [graph, table] = [Graph.ofHosts(model), tableOf(model)];
  return smallest(
    model.hosts,
    (set) => !table.holds(set) && graph.isConnected(set) && cutsOffEveryQuorum(graph, table, set),
  );
}
