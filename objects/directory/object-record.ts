// What the ledger keeps of an object: its last agreed state (the base) and the calls since (the journal). Every host
// keeps both, so any host can build a replica at any time, and an object outlives all the hosts that ran it.
import { NO_BYTES, type Reader, type Writer } from "../../core/bytes.js";
import type { ErrorCode } from "../../core/errors.js";
import type { Guarded, Owner, Request, Resource, Wait } from "../../locks/table/model.js";
import { isDeletion, makesNothing, methodNamedIn } from "../call-format.js";
import type { ObjectIdentity, TypeInfo } from "../runner-messages.js";

export interface Code {
  readonly id: number;
  readonly deployedMs: number;
  readonly source: Buffer;
}

export interface DeployedType {
  info: TypeInfo;
  code: number;
}

/** The votes on one event ID. */
export interface Ballot {
  /** By host. Emptied of their bytes once there is a winner. */
  readonly votes: Map<number, Buffer>;
  winner: Buffer | undefined;
  /** The winner is a failure put in because no replicas agreed. */
  split: boolean;
}

export interface Answer {
  readonly counter: number;
  readonly timeMs: number;
  readonly result: Buffer;
}

/** What the log has seen of a call. Most calls have none: their one output, the reply, skips the log. */
export class CallProgress {
  /** The reply must be voted on in the log. */
  wanted = false;
  /** Replicas pass over the call, as if it had never been made. */
  abandoned = false;
  replied = false;
  /** Its client has asked for the reply since a replica gave up, so it has had none. */
  unanswered = false;
  /** A replica has voted for effects. Until the reply is decided too, later calls' outputs and the next base wait. */
  emits = false;
  /** Of its requests and their answers. */
  bytes = 0;
  /** Outputs below this counter have taken effect. */
  released = 0;
  readonly ballots = new Map<number, Ballot>();
  readonly answers: Answer[] = [];
  /** The object that each unanswered request went to, by counter. */
  readonly waits = new Map<number, number>();
  readonly gaveUp = new Map<number, { readonly code: ErrorCode; readonly reason: string }>();
}

/** The event ID of the request that made a call. */
export interface Caller {
  readonly object: number;
  readonly call: number;
  readonly counter: number;
}

/** Whom a call's reply is for: a client's session and its number for the call; or 0, and then maybe a `caller`. */
export interface ReplyTo {
  readonly session: number;
  readonly request: number;
  readonly caller: Caller | undefined;
}

export function writeReplyTo(w: Writer, { session, request, caller }: ReplyTo): Writer {
  w.uint(session)
    .uint(request)
    .uint(caller?.object ?? 0);
  return caller ? w.uint(caller.call).uint(caller.counter) : w;
}

export function readReplyTo(r: Reader): ReplyTo {
  const [session, request, object] = [r.uint(), r.uint(), r.uint()];
  return { session, request, caller: object ? { object, call: r.uint(), counter: r.uint() } : undefined };
}

/** A call that has no place in a journal yet, as while its object is locked. */
export interface Envelope extends ReplyTo {
  readonly object: ObjectRecord;
  readonly body: Buffer;
  readonly transaction: OwnerRecord | undefined;
}

/** An owner of locks, with its client and, if it is a transaction, what it has done so far. */
export class OwnerRecord {
  /** Trails the lock table's count from its abort until its calls have been rolled back. */
  attempt = 0;
  calls: Call[] = [];
  /** Those of its calls. They are carried out if it commits. */
  effects: { readonly object: ObjectRecord; readonly bytes: Buffer }[] = [];
  /** It holds a service's lock, and has been given that service's requests. */
  isServing = false;

  constructor(
    readonly inTable: Owner,
    readonly session: number,
    /** The client's own number for it. */
    readonly number: number,
    readonly leaseMs: number,
  ) {}
}

/** A call in a journal. */
export class Call implements ReplyTo {
  session = 0;
  request = 0;
  caller: Caller | undefined = undefined;
  progress: CallProgress | undefined = undefined;
  /** The transaction that may yet take the call back. */
  transaction: OwnerRecord | undefined = undefined;
  /** What stands in the lock table for each of its unanswered requests, by counter. */
  ties: Map<number, Wait | Request> | undefined = undefined;
  /** Someone still needs the reply, so the call must stay in the journal. */
  awaited = true;
  /** Whether the last checkpoint has it, and has it as it is now. */
  stored: "no" | "stale" | "yes" = "no";

  // The rest is this host's own, and in no checkpoint.
  /** Where replies go when they skip the log. */
  gateway = 0;
  ownReply: Buffer | undefined = undefined;
  ownCounter = 0;
  /** The replica has replied, and the reply was not kept. */
  ownDropped = false;
  /** The replica has made effects, so its reply must follow them through the log. */
  ownEmits = false;
  /** The highest counter at which the replica has made a request. */
  ownLastRequest = -1;
  /** Where in the bundle the replica's method threw. */
  ownFrames = "";
  tally: ReplyTally | undefined = undefined;

  constructor(
    readonly object: ObjectRecord,
    readonly number: number,
    readonly code: number,
    readonly timeMs: number,
    readonly body: Buffer,
  ) {}

  /** For messages. */
  get title(): string {
    try {
      return `${this.object.name}.${methodNamedIn(this.body).slice(0, 100)}`;
    } catch {
      return this.object.name;
    }
  }
}

/** The replies that a gateway has seen for one call. */
export interface ReplyTally {
  readonly hosts: number[];
  readonly results: Buffer[];
  count: number;
  decided: boolean;
}

/** An agreed state. */
export interface Base {
  /** It holds the effects of all calls through this one. */
  readonly call: number;
  readonly ticket: number;
  readonly digest: Buffer;
  readonly parts: readonly Buffer[];
}

export const NO_BASE: Base = { call: 0, ticket: 0, digest: NO_BYTES, parts: [] };

/** A new base in the making: every replica votes a digest, and one ships the bytes. */
export interface Save {
  readonly ticket: number;
  readonly call: number;
  readonly shipper: number;
  readonly votes: Map<number, Buffer>;
  readonly parts: Buffer[];
  readonly partDigests: Buffer[];
  /** 0 until the first part comes. */
  partCount: number;
  /** Rounds since anything came of it. */
  age: number;
  /** The parts are whole and agreed on; only replies that are still owed hold it back. */
  agreed: Buffer | undefined;
  /** No call through this one is awaited. */
  clearThrough: number;
}

/** What a call costs to keep and to run again, beyond its bytes. */
const CALL_WEIGHT = 128;
export const weightOf = (call: Pick<Call, "body">): number => call.body.length + CALL_WEIGHT;

export class ObjectRecord implements Guarded {
  base = NO_BASE;
  baseBytes = 0;
  journal: Call[] = [];
  journalWeight = 0;
  /** Its lock, while a transaction holds it or waits for it. Other calls then wait in that queue. */
  gate: Resource | undefined = undefined;
  /** Of the calls that wait at the gate. */
  heldWeight = 0;
  /** The calls that emit and have no reply yet, in order. */
  emitting: Call[] = [];
  /** The ids of its timers and registrations, by key. */
  attached: Map<string, number> | undefined = undefined;
  /** A caller has had the reply to this call, so no call through it may be taken back. */
  answeredThrough = 0;
  save: Save | undefined = undefined;
  /** Saves that came to nothing since the last base. */
  attempts = 0;
  /** Replicas have failed to agree since the last base, and have all been told to start again from it. */
  diverged = false;

  // Caches, so that a call costs no look-ups.
  dirty = false;
  due = false;
  placement: Placement = NO_PLACEMENT;
  /** The last deletion in the journal. */
  deletion: Call | undefined = undefined;
  /** This host has shown what the calls through this one printed. */
  ownShown = 0;

  constructor(
    readonly id: number,
    readonly identity: ObjectIdentity,
    readonly type: DeployedType,
  ) {}

  get name(): string {
    return `${this.identity.type}/${this.identity.key}`;
  }

  get lastCall(): number {
    return this.base.call + this.journal.length;
  }

  /** Whether it has a committed state, or will have once its calls have run. */
  get exists(): boolean {
    const last = this.journal.findLast(
      ({ progress, transaction, body }) => !progress?.abandoned && !transaction && !makesNothing(body),
    );
    return last ? !isDeletion(last.body) : this.base.parts.length > 0;
  }

  /** A deletion has its place, and calls before it may still set up timers and registrations that it has yet to end. */
  get isLeaving(): boolean {
    return this.deletion !== undefined && !this.deletion.progress?.replied;
  }

  callAt(number: number): Call | undefined {
    return number > this.base.call ? this.journal[number - this.base.call - 1] : undefined;
  }

  attach(key: string, id: number): void {
    this.attached = (this.attached ?? new Map()).set(key, id);
  }

  setBase(base: Base): void {
    this.base = base;
    if (this.deletion && this.deletion.number <= base.call) this.deletion = undefined;
    this.baseBytes = base.parts.reduce((sum, part) => sum + part.length, 0);
  }
}

export interface Placement {
  readonly epoch: number;
  readonly hosts: readonly number[];
  /** Those of `hosts` that are not away. */
  readonly present: readonly number[];
  readonly validCount: number;
}

export const NO_PLACEMENT: Placement = { epoch: -1, hosts: [], present: [], validCount: 1 };
