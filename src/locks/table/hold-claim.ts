import { invariant } from "../../core/errors.js";
import { ReachableGraph } from "../reachable.js";
import { conflict, type LockMode, type Owner, type Request, type Resource } from "./model.js";

/**
 * The Hold-Claim graph, of the transactions that hold a type-2 lock: each points to those that hold what it claims.
 * It counts their type-1 locks too, since another may see the same resource as type 2. While it has no cycle, those
 * that cannot be aborted cannot deadlock each other.
 */
export class HoldClaim {
  readonly graph = new ReachableGraph<Owner>();

  /** Those that must end before the request is safe to grant. */
  delayers({ owner, resources, mode }: Request): Owner[] {
    if (!owner) return [];
    const waiters = [...claimersOfHolds(owner), ...resources.flatMap((resource) => claimers(resource, mode, owner))];
    return holdersOfClaims(owner).filter((holder) => waiters.some((waiter) => this.graph.wouldCycle(waiter, holder)));
  }

  /** Comes after each grant of type 2. Edges go only with their owners, which release nothing before they end. */
  update(owner: Owner): void {
    for (const holder of holdersOfClaims(owner)) invariant(this.graph.addEdge(owner, holder), "a grant is safe");
    for (const waiter of claimersOfHolds(owner)) invariant(this.graph.addEdge(waiter, owner), "a grant is safe");
  }
}

function holdersOfClaims(owner: Owner): Owner[] {
  return [...owner.claims].flatMap(([resource, mode]) => resource.holdersAgainst(mode, owner).filter(isPinned));
}

function claimersOfHolds(owner: Owner): Owner[] {
  return [...owner.holds].flatMap(([resource, { mode }]) => claimers(resource, mode, owner));
}

function claimers(resource: Resource, mode: LockMode, self: Owner): Owner[] {
  return [...resource.claimers].filter(
    (other) => other !== self && other.pinned && conflict(mode, other.claims.get(resource) as LockMode),
  );
}

const isPinned = (owner: Owner): boolean => owner.pinned;
