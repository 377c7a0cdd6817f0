// Prevents deadlock among transactions that hold a type-2 lock, which cannot be aborted. In this Hold-Claim graph each
// points to those that hold what it claims, and a grant that would make a cycle is delayed.
import { invariant } from "../../core/errors.js";
import { ReachableGraph } from "../reachable.js";
import { conflict, covers, type LockMode, type Owner, type Request, type Resource } from "./model.js";

export class HoldClaim {
  /** It counts their type-1 locks too, since another may see the same resource as type 2. */
  readonly graph = new ReachableGraph<Owner>();

  /** Those that must end before the request is safe, and fair, to grant. */
  delayers(request: Request): Owner[] {
    const { owner, resources, mode } = request;
    if (!owner) return [];
    const rivals = resources.flatMap((resource) => claimers(resource, mode, owner));
    const waiters = [...claimersOfHolds(owner), ...rivals.filter(isPinned)];
    const unsafe = holdersOfClaims(owner).filter((holder) =>
      waiters.some((waiter) => this.graph.wouldCycle(waiter, holder)),
    );
    // A newcomer that will want more could make an older request unsafe, and a stream of them would starve it.
    const wantsMore = [...owner.claims].some(
      ([other, wanted]) =>
        !covers(resources.includes(other) ? mode : undefined, wanted) && !covers(other.modeOf(owner), wanted),
    );
    const isSenior = ({ requests }: Owner): boolean =>
      [...requests].some(({ type, id }) => type === 2 && id < request.id);
    return owner.pinned || !wantsMore ? unsafe : [...unsafe, ...rivals.filter(isSenior)];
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
  return [...owner.holds].flatMap(([resource, { mode }]) => claimers(resource, mode, owner).filter(isPinned));
}

function claimers(resource: Resource, mode: LockMode, self: Owner): Owner[] {
  return [...resource.claimers].filter(
    (other) => other !== self && conflict(mode, other.claims.get(resource) as LockMode),
  );
}

const isPinned = (owner: Owner): boolean => owner.pinned;
