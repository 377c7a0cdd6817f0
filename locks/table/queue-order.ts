// Whose turn it is at a resource: first come, first served, and shared requests that stand together go together.
import { conflict, covers, type Owner, type Party, type Request, type Resource } from "./model.js";

/** One that upgrades is itself waited for by the queue, and one that cannot be aborted must not wait for a waiter. */
function ignoresQueue({ owner }: Request, resource: Resource): boolean {
  return owner !== undefined && (owner.pinned || owner.holds.has(resource));
}

/** Whether nothing but prevention keeps the request from this resource. It need not be in the queue. */
export function isTurnOf(request: Request, resource: Resource): boolean {
  const { owner, mode } = request;
  if (covers(resource.modeOf(owner), mode)) return true;
  if (resource.holders.size > 0 && resource.holdersAgainst(mode, owner).length > 0) return false;
  if (ignoresQueue(request, resource)) return true;
  for (const earlier of resource.queue) {
    if (earlier === request) break;
    if (conflict(mode, earlier.mode)) return false;
  }
  return true;
}

/** The waiting requests whose turn at this resource it may be. Each may be granted before the next is asked for. */
export function* candidates(resource: Resource): Generator<Request> {
  let sharedAhead = false;
  let exclusiveAhead = false;
  for (const request of resource.queue) {
    if (exclusiveAhead && !resource.entangled) return;
    const isBehind = exclusiveAhead || (sharedAhead && request.mode === "exclusive");
    if (!isBehind || ignoresQueue(request, resource)) yield request;
    if (!request.waiting) continue;
    if (request.mode === "exclusive") exclusiveAhead = true;
    else sharedAhead = true;
  }
}

/**
 * A waiter that holds nothing and wants one thing adds nothing to any cycle, so it is left out of the graph. A long
 * queue then costs the graph nothing, and no transaction is aborted that had nothing to give up.
 */
export function isBystander({ owner, wait, resources, type }: Request): boolean {
  if (!owner) return wait === undefined;
  return owner.holds.size === 0 && owner.requests.size === 1 && resources.length === 1 && type === 1;
}

/** Tells whom each request that is no bystander waits for here: as few parties as keep all the others reachable. */
export function findBlockers(resource: Resource, found: (request: Request, blockers: readonly Party[]) => void): void {
  let ofShared: readonly Party[] = resource.holdersAgainst("shared");
  let ofExclusive: readonly Party[] = [...resource.holders];
  /** Shared waiters that are not in `ofExclusive` yet: to copy it for each would take a time that grows as n². */
  let readers: Party[] = [];
  resource.entangled = false;
  let asked: Set<Owner> | undefined;
  for (const request of resource.queue) {
    const { owner, mode } = request;
    if (mode === "exclusive" && readers.length > 0) [ofExclusive, readers] = [[...ofExclusive, ...readers], []];
    resource.entangled ||= !isBystander(request);
    if (isBystander(request)) {
      request.blockers?.delete(resource);
      if (request.wait?.wanted.length) found(request, []);
    } else if (owner && asked?.has(owner)) {
      // It will be granted together with its owner's earlier one.
      found(request, []);
      continue;
    } else if (owner && ignoresQueue(request, resource)) {
      found(request, resource.holdersAgainst(mode, owner));
      ofExclusive = [...ofExclusive, owner];
      if (mode === "exclusive") ofShared = [...ofShared, owner];
      continue;
    } else {
      found(request, mode === "shared" ? ofShared : ofExclusive);
      if (owner && mode === "shared") readers.push(owner);
      else if (owner) ofExclusive = [owner];
      if (owner) asked = (asked ?? new Set<Owner>()).add(owner);
    }
    if (mode === "exclusive") ofShared = ofExclusive;
  }
}
