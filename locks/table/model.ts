// What the lock table is made of: owners, resources and requests.
import { WaitQueue } from "./wait-queue.js";

export type LockMode = "exclusive" | "shared";
/** 1: deadlock is detected, and a victim aborted. 2: it is prevented, by claims. */
export type LockType = 1 | 2;

export const conflict = (a: LockMode, b: LockMode): boolean => a === "exclusive" || b === "exclusive";
export const covers = (had: LockMode | undefined, wanted: LockMode): boolean => had === "exclusive" || had === wanted;

/** A node of the Hold-Wait graph: an owner, or something outside the table that waits, such as an object. */
export interface Party {
  readonly id: number;
  readonly name: string;
}

/** A party that can itself be locked. Its holder waits for whatever it waits for. */
export interface Guarded extends Party {
  /** Set while it is locked or waited for. */
  gate: Resource | undefined;
}

/** An order that is the same on every host, unlike that of the graph's slots. */
export const byRank = (a: Party, b: Party): number =>
  Number(a instanceof Owner) - Number(b instanceof Owner) || a.id - b.id;

/** Some of one party's edges, all there for one reason. */
export class Wait {
  wanted: readonly Party[] = [];
  /** Those of `wanted` that are in the graph. All are, between operations. */
  installed: Party[] = [];

  constructor(
    readonly from: Party,
    readonly request?: Request,
  ) {}
}

export const OWNER_KINDS = ["lock", "transaction", "deploy"] as const;
export type OwnerKind = (typeof OWNER_KINDS)[number];

export const Ending = { commit: 0, rollBack: 1, died: 2 } as const;

interface Hold {
  readonly mode: LockMode;
  readonly type: LockType;
  readonly token: number;
  readonly wait: Wait | undefined;
}

/** What holds locks: one `cluster.lock` handle, one transaction with all its attempts, or a deploy that migrates. */
export class Owner implements Party {
  /** Goes up when it is aborted. */
  attempt = 0;
  /** It holds a type-2 lock, and so is never aborted. */
  pinned = false;
  readonly holds = new Map<Resource, Hold>();
  readonly claims = new Map<Resource, LockMode>();
  /** Those that wait. */
  readonly requests = new Set<Request>();

  constructor(
    /** Also its age: the larger, the younger. */
    readonly id: number,
    readonly kind: OwnerKind,
    /** Tells people whose it is. */
    readonly label: string,
  ) {}

  get name(): string {
    return `${this.kind} ${this.id}${this.label && ` of ${this.label}`}`;
  }
}

/** The first character of a resource's key. No lock name can stand for an object or a service. */
export const Space = { lock: "l", object: "o", service: "s", group: "g" } as const;

export class Resource {
  readonly holders = new Set<Owner>();
  readonly claimers = new Set<Owner>();
  readonly queue = new WaitQueue<Request>();
  /** False only if all who wait are bystanders (see `isBystander`), and then a change need not look far into the queue. */
  entangled = false;

  constructor(
    readonly key: string,
    readonly subject: Guarded | undefined,
  ) {}

  get name(): string {
    return this.key.slice(1);
  }

  modeOf(owner: Owner | undefined): LockMode | undefined {
    return owner?.holds.get(this)?.mode;
  }

  /** The holders, but for `self`, that a request in `mode` must wait for. */
  holdersAgainst(mode: LockMode, self?: Owner): Owner[] {
    if (mode === "shared" && this.holders.size > 1) return [];
    return [...this.holders].filter((owner) => owner !== self && conflict(mode, this.modeOf(owner) as LockMode));
  }
}

export interface Asking extends Pick<Request, "owner" | "resources" | "mode" | "type" | "payload"> {
  /** Who is held up by a pass, if that matters. */
  readonly waiter?: Party | undefined;
}

export class Request {
  /** Without one the request is a pass: it waits for its turn, and then takes nothing. */
  readonly owner: Owner | undefined;
  /** All are granted at once. */
  readonly resources: readonly Resource[];
  readonly mode: LockMode;
  readonly type: LockType;
  /** Comes back with the request's events. */
  payload: unknown;
  readonly attempt: number;
  readonly wait: Wait | undefined;
  /** Whom it waits for at each resource. */
  blockers: Map<Resource, readonly Party[]> | undefined;
  /** Whom it waits for, though its resources are free, because a grant could lead to a deadlock. */
  delayers: readonly Owner[] = [];
  /** It is in the queues. */
  waiting = false;

  constructor(
    readonly id: number,
    asking: Asking,
  ) {
    this.owner = asking.owner;
    this.resources = asking.resources;
    this.mode = asking.mode;
    this.type = asking.type;
    this.payload = asking.payload;
    this.attempt = asking.owner?.attempt ?? 0;
    const from = asking.owner ?? asking.waiter;
    this.wait = from && new Wait(from, this);
  }
}

/** What the table has decided. A cycle lists each party once, each waiting for the next and the last for the first. */
export type LockEvent =
  | { readonly is: "granted"; readonly request: Request; readonly token: number; readonly abandoned: boolean }
  | { readonly is: "refused"; readonly request: Request; readonly cycle: readonly Party[] }
  /** The owner has lost its locks and claims, and `requests`. It keeps its age. */
  | { readonly is: "aborted"; readonly owner: Owner; readonly requests: Request[]; readonly cycle: readonly Party[] }
  /** A deploy has let go of an object so that a call can pass, and has asked for it again. */
  | { readonly is: "gave way"; readonly again: Request };

export function describeCycle(cycle: readonly Party[]): string {
  const names = [...cycle, cycle[0] as Party].map(({ name }) => name);
  return (names.length > 20 ? [...names.slice(0, 10), "…", ...names.slice(-9)] : names).join(" -> ");
}
