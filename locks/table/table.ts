// The table of ordered locks. It is deterministic and calls nothing: what it decides is added to `events`. Callers keep
// to rules.ts, and give a transaction no type-2 request beside another that waits.
import { invariant } from "../../core/errors.js";
import { HoldClaim } from "./hold-claim.js";
import { type Closing, findRemedy, HoldWait } from "./hold-wait.js";
import {
  type Asking,
  covers,
  Ending,
  type Guarded,
  type LockEvent,
  type LockMode,
  type LockType,
  Owner,
  type OwnerKind,
  type Party,
  Request,
  Resource,
  Wait,
} from "./model.js";
import { candidates, findBlockers, isBystander, isTurnOf } from "./queue-order.js";

const MAX_ABANDONED = 100_000;

export class LockTable {
  nextId = 1;
  token = 0;
  /** Tokens are kept above this. With the time in it they also grow across a restore, or a loss of all state. */
  tokenFloor = 0;
  readonly owners = new Map<number, Owner>();
  readonly resources = new Map<string, Resource>();
  /** The keys of resources whose last exclusive holder died, oldest first. */
  readonly abandoned = new Set<string>();
  readonly waits = new HoldWait();
  readonly claims = new HoldClaim();
  events: LockEvent[] = [];
  /** The type-2 requests that wait. Any change to the Hold-Claim graph may change what they wait for. */
  private readonly waitingType2 = new Set<Request>();
  private readonly dirty = new Set<Resource>();
  private refusedLink: Party[] | undefined;

  open(kind: OwnerKind, label: string, id = this.nextId++): Owner {
    const owner = new Owner(id, kind, label);
    this.owners.set(id, owner);
    return owner;
  }

  /** It lasts until the next operation, unless that uses it. */
  resource(key: string, subject?: Guarded): Resource {
    const resource = this.resources.get(key) ?? new Resource(key, subject);
    this.resources.set(key, resource);
    if (subject) subject.gate = resource;
    if (resource.holders.size + resource.claimers.size + resource.queue.size === 0) this.dirty.add(resource);
    return resource;
  }

  claim(owner: Owner, resources: readonly Resource[], mode: LockMode): void {
    for (const resource of resources) {
      if (!covers(owner.claims.get(resource), mode)) owner.claims.set(resource, mode);
      resource.claimers.add(owner);
    }
    this.touch(owner.requests);
    this.settle();
  }

  /** Unless `mayWait`, a request that cannot be granted at once leaves no trace, and there is no result. */
  ask(asking: Asking, mayWait = true): Request | undefined {
    const request = new Request(this.nextId++, asking);
    const isGranted = this.tryToGrant(request);
    if (!isGranted && mayWait) this.enqueue(request);
    this.settle();
    return isGranted || mayWait ? request : undefined;
  }

  /** Adds a wait from outside the table. Gives the cycle instead if no abort can break it. */
  link(from: Party, to: Party): Wait | Party[] {
    if (this.waits.graph.wouldCycle(from, to)) {
      const path = this.waits.path(to, from, (party) => !(party instanceof Owner));
      if (path) return [from, ...path.slice(0, -1)];
    }
    const wait = new Wait(from);
    this.waits.set(wait, [to]);
    this.settle();
    const cycle = this.refusedLink;
    this.refusedLink = undefined;
    return cycle ?? wait;
  }

  /** Takes back a link, or a request if it still waits. */
  cancel(tie: Wait | Request): void {
    if (tie instanceof Wait) this.waits.set(tie, []);
    else if (tie.waiting) this.dequeue(tie);
    this.settle();
  }

  /** Gives the requests that it still had waiting. */
  end(owner: Owner, ending: number): Request[] {
    for (const [{ key, subject }, { mode }] of owner.holds) {
      if (mode !== "exclusive" || subject) continue;
      // Only a holder that finishes clears the mark: one that gave up, or was aborted, may never have seen it.
      if (ending === Ending.commit) this.abandoned.delete(key);
      else if (ending === Ending.died) this.abandoned.add(key);
    }
    for (const key of this.abandoned) if (this.abandoned.size <= MAX_ABANDONED || !this.abandoned.delete(key)) break;
    const requests = this.strip(owner);
    this.owners.delete(owner.id);
    this.settle();
    return requests;
  }

  /** Makes an owner a holder, with no checks and no event. */
  hold(owner: Owner, resource: Resource, mode: LockMode, type: LockType, token: number): void {
    const had = owner.holds.get(resource);
    const wait = had?.wait ?? (resource.subject && new Wait(owner));
    if (wait) this.waits.set(wait, [resource.subject as Guarded]);
    const strongest = { mode: had?.mode === "exclusive" ? had.mode : mode, type: had?.type === 2 ? 2 : type } as const;
    owner.holds.set(resource, { ...strongest, token, wait });
    owner.pinned ||= type === 2;
    resource.holders.add(owner);
    this.dirty.add(resource);
  }

  /** For loading: notes a request that its caller has put in the queues. */
  admit(request: Request): void {
    request.waiting = true;
    request.owner?.requests.add(request);
    for (const resource of request.resources) resource.entangled ||= !isBystander(request);
    if (request.type === 2) this.waitingType2.add(request);
  }

  private enqueue(request: Request): void {
    this.admit(request);
    for (const resource of request.resources) {
      if (request.owner?.holds.has(resource)) resource.queue.replace([request, ...resource.queue]);
      else resource.queue.push(request);
      if (!isBystander(request)) this.dirty.add(resource);
    }
    if (request.owner?.requests.size === 2) this.touch(request.owner.requests);
  }

  private dequeue(request: Request): void {
    request.waiting = false;
    if (request.wait) this.waits.set(request.wait, []);
    for (const resource of request.resources) {
      resource.queue.onLeft();
      this.dirty.add(resource);
    }
    if (this.waitingType2.delete(request)) this.touch(this.waitingType2);
    request.owner?.requests.delete(request);
    if (request.owner?.requests.size === 1) this.touch(request.owner.requests);
  }

  /** What they wait for, or whether they are bystanders, may have changed. */
  private touch(requests: Iterable<Request>): void {
    for (const { resources } of requests) {
      for (const resource of resources) {
        resource.entangled = true;
        this.dirty.add(resource);
      }
    }
  }

  private tryToGrant(request: Request): boolean {
    const { owner, resources, mode, type } = request;
    const isTurn = resources.every((resource) => isTurnOf(request, resource));
    request.delayers = isTurn && type === 2 ? this.claims.delayers(request) : [];
    if (!isTurn || request.delayers.length > 0) return false;

    if (request.waiting) this.dequeue(request);
    const abandoned = resources.some(({ key }) => this.abandoned.has(key));
    if (owner) {
      this.token = Math.max(this.token + 1, this.tokenFloor);
      const wasEmpty = owner.holds.size === 0;
      for (const resource of resources) this.hold(owner, resource, mode, type, this.token);
      if (wasEmpty) this.touch(owner.requests);
      if (type === 2) this.claims.update(owner);
      if (type === 2) this.touch(this.waitingType2);
    }
    this.events.push({ is: "granted", request, token: this.token, abandoned });
    return true;
  }

  private release(owner: Owner, resource: Resource): void {
    const wait = owner.holds.get(resource)?.wait;
    if (wait) this.waits.set(wait, []);
    owner.holds.delete(resource);
    resource.holders.delete(owner);
    this.dirty.add(resource);
  }

  private strip(owner: Owner): Request[] {
    const requests = [...owner.requests];
    for (const request of requests) this.dequeue(request);
    for (const resource of [...owner.holds.keys()]) this.release(owner, resource);
    for (const resource of owner.claims.keys()) {
      resource.claimers.delete(owner);
      this.dirty.add(resource);
    }
    owner.claims.clear();
    if (owner.pinned) {
      this.claims.graph.removeNode(owner);
      this.touch(this.waitingType2);
    }
    owner.pinned = false;
    return requests;
  }

  /** Grants all that can be granted, brings the graph up to date, and breaks every cycle that this would make. */
  settle(): void {
    for (;;) {
      const touched = new Set<Resource>();
      for (const resource of this.dirty) {
        this.dirty.delete(resource);
        touched.add(resource);
        if (resource.queue.size > 0) for (const request of candidates(resource)) this.tryToGrant(request);
      }
      for (const resource of touched) this.review(resource);
      const closing = this.waits.install();
      if (!closing) return;
      this.remedy(closing);
    }
  }

  private review(resource: Resource): void {
    if (resource.queue.size + resource.holders.size + resource.claimers.size === 0) {
      this.resources.delete(resource.key);
      if (resource.subject) resource.subject.gate = undefined;
    } else if (resource.entangled) {
      findBlockers(resource, (request, blockers) => {
        const had = request.blockers?.get(resource);
        if (blockers.length === 1 && had?.length === 1 && had[0] === blockers[0]) return;
        request.blockers = (request.blockers ?? new Map()).set(resource, blockers);
        const all = request.blockers.size === 1 ? blockers : [...request.blockers.values()].flat();
        // Prevention is asked only when nothing else is in the way.
        this.waits.set(request.wait as Wait, all.length > 0 ? all : request.delayers);
      });
    }
  }

  private remedy(closing: Closing): void {
    const remedy = findRemedy(this.waits, closing);
    if (remedy.is === "abort") {
      const { owner, cycle } = remedy;
      owner.attempt++;
      this.events.push({ is: "aborted", owner, requests: this.strip(owner), cycle });
    } else if (remedy.is === "give way") this.giveWay(remedy.owner, remedy.request);
    else if (remedy.request) {
      this.dequeue(remedy.request);
      this.events.push({ is: "refused", request: remedy.request, cycle: remedy.cycle });
    } else {
      invariant(!(closing.wait.from instanceof Owner), "an owner that takes an object can be aborted or give way");
      this.waits.set(closing.wait, []);
      this.refusedLink = remedy.cycle;
    }
  }

  /** Has a deploy give way to a pass whose waiter is not in the graph. */
  letPass(owner: Owner, pass: Request): void {
    this.giveWay(owner, pass);
    this.settle();
  }

  private giveWay(owner: Owner, pass: Request): void {
    const { resources, wait } = pass;
    const resource = resources[0] as Resource;
    const queue = [...resource.queue];
    const last = queue.findLastIndex((one) => one === pass || (wait && !one.owner && one.wait?.from === wait.from));
    // The passes before it go too, in order: one may be an earlier send from the same object.
    const goesFirst = (request: Request, index: number): boolean => !request.owner && index <= last;
    const [front, rest] = [queue.filter(goesFirst), queue.filter((one, index) => !goesFirst(one, index))];
    if (owner.holds.has(resource)) {
      const again = new Request(this.nextId++, { owner, resources, mode: "exclusive", type: 1, payload: undefined });
      this.release(owner, resource);
      this.admit(again);
      front.push(again);
      this.events.push({ is: "gave way", again });
    }
    resource.queue.replace([...front, ...rest]);
    this.touch(owner.requests);
  }
}
