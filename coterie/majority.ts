import { badInput } from "../core/errors.js";
import { Roll } from "./input.js";
import { requirePlannable } from "./limits.js";
import { modelOf, type Network, tableOf } from "./network.js";
import { type Coterie, listed } from "./sets.js";
import { QuorumTable } from "./table.js";

const LISTING = "listing the quorums";

/** Every smallest set of more than half of the hosts. */
export function majority(hosts: readonly string[]): Coterie {
  const { names } = new Roll(hosts);
  if (names.length === 0) throw badInput("a majority needs at least one host.");
  requirePlannable(names.length, LISTING);
  return QuorumTable.ofVotes(names.map(() => 1)).list(names);
}

/** Every set that has more than half of the votes and no host to spare. */
export function weightedMajority(votes: Readonly<Record<string, number>>): Coterie {
  return coterieOf({ hosts: Object.fromEntries(Object.keys(votes).map((name) => [name, 1])), votes });
}

/** A network's quorums, whether it lists them, gives votes, or leaves them to a majority. */
export function coterieOf(network: Network): Coterie {
  const model = modelOf(network);
  if ("quorums" in model.rule) return listed(model.hosts, model.rule.quorums);
  requirePlannable(model.hosts.length, LISTING);
  return tableOf(model).list(model.hosts);
}
