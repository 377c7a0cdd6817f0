// Takes clients' requests in the log, carries each out once, and keeps what their clients must be told.
import { NO_BYTES, ownCopy, Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { isInternal } from "../../objects/call-format.js";
import { dispatch, noSuchMethod } from "../../objects/calls/dispatch.js";
import { followUp } from "../../objects/directory/follow-up.js";
import { Call, ObjectRecord, OwnerRecord, type ReplyTo } from "../../objects/directory/object-record.js";
import type { Clients } from "../../objects/directory/observer.js";
import { failureResult, valueResult } from "../../objects/result.js";
import type { Servers, ServiceRequest } from "../../objects/services/services.js";
import { onAskedAgain } from "../../objects/voting/log-voting.js";
import { Notice, Op, SESSION_WINDOW } from "../../protocol/requests.js";
import type { LedgerParts } from "./admin-requests.js";
import type { Groups } from "./groups.js";
import { lockRequest, readOwner } from "./lock-requests.js";
import { objectRequest } from "./object-requests.js";
import type { Session, Sessions } from "./sessions.js";

const MAX_EFFECT_BYTES = 64 * MiB;

export interface RequestObserver {
  onResult(session: Session, request: number, result: Buffer): void;
  onNotice(session: Session, number: number, notice: Buffer): void;
  /** The call's client is at another gateway, or on another connection. */
  onRedirected(call: Call): void;
}

export class RequestApplier implements Clients, Servers {
  /** The request for a lock that is being carried out. Its outcome, if it has one at once, needs no notice. */
  private asking: { readonly session: number; readonly ask: number; result?: Buffer } | undefined;

  constructor(
    private readonly ledger: LedgerParts & { readonly sessions: Sessions; readonly groups: Groups },
    private readonly observer: RequestObserver,
  ) {}

  take(session: Session, r: Reader): void {
    const { directory } = this.ledger;
    while (r.more) {
      followUp(directory);
      const number = r.uint();
      const op = r.u8();
      const start = r.skip(r.uint());
      const end = r.offset;
      if (number <= session.acked || number > session.acked + SESSION_WINDOW) continue;
      if (op === Op.remind) this.remind(session, number);
      else if (number <= session.last) this.repeat(session, number);
      else {
        session.last = number;
        r.offset = start;
        this.request(session, number, op, r, end);
        r.offset = end;
      }
    }
  }

  /** The client has moved, so the replicas send their replies again, to where it is now. */
  private repeat(session: Session, number: number): void {
    const known = session.requests.get(number);
    if (known instanceof Call) {
      known.gateway = session.gateway;
      known.tally = undefined;
      this.observer.onRedirected(known);
    } else if (known?.length) this.observer.onResult(session, number, known);
  }

  remind(session: Session | undefined, number: number): void {
    if (!session) return;
    const known = session.requests.get(number);
    if (known instanceof Call) onAskedAgain(this.ledger.directory, known);
    else if (known?.length) this.observer.onResult(session, number, known);
  }

  private request(session: Session, number: number, op: number, r: Reader, end: number): void {
    let result: Buffer | undefined;
    try {
      if (op === Op.call) result = this.call(session, number, r, end, undefined);
      else result = this.other(session, number, op, new Reader(r.raw(end - r.offset)));
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      result = failureResult("BAD_INPUT", "not-run", `The request is malformed: ${error.message}.`);
    }
    if (result) this.answer(session, number, result);
  }

  /** Gives a result only if the call is refused. */
  private call(
    session: Session,
    number: number,
    r: Reader,
    end: number,
    transaction: OwnerRecord | undefined,
  ): Buffer | undefined {
    const { directory } = this.ledger;
    const object = directory.resolve(r, end);
    if (!(object instanceof ObjectRecord)) return object;
    const body = r.raw(end - r.offset);
    if (isInternal(body)) return noSuchMethod(object);
    if (transaction && transaction.effects.reduce((sum, { bytes }) => sum + bytes.length, 0) > MAX_EFFECT_BYTES)
      return failureResult("OVERLOADED", "not-run", "The transaction has made too many events and sends. Split it up.");
    if (object.gate || transaction) {
      session.requests.set(number, NO_BYTES);
      dispatch(directory, { object, body, session: session.id, request: number, caller: undefined, transaction });
      return undefined;
    }
    const overload = directory.overload(object);
    if (overload) return overload;
    const call = directory.enqueue(object, body);
    call.session = session.id;
    call.request = number;
    call.gateway = session.gateway;
    session.requests.set(number, call);
    directory.observer.onCall(call);
    return undefined;
  }

  private other(session: Session, number: number, op: number, r: Reader): Buffer | undefined {
    if (op < Op.renew) {
      // Some are answered later, through `settle`.
      session.requests.set(number, NO_BYTES);
      return objectRequest(this.ledger, op, { session: session.id, request: number, caller: undefined }, r);
    }
    if (op === Op.renew) return this.renew(session, r.uint());
    const { directory } = this.ledger;
    const owner = readOwner(directory, session.id, op, r);
    if (!(owner instanceof OwnerRecord)) return owner;
    if (op === Op.callWithin) return this.call(session, number, r, r.buffer.length, owner);
    if (op === Op.joinGroup) return this.ledger.groups.join(owner, r, directory.tokenMs);
    if (op === Op.accuseMember) return this.ledger.groups.accuse(owner, r, directory.tokenMs);
    const asking: RequestApplier["asking"] = { session: session.id, ask: op === Op.acquire ? r.uint() : 0 };
    this.asking = asking;
    try {
      const result = lockRequest(directory, owner, op, asking.ask, r);
      if (op === Op.end) this.ledger.groups.end(session.id, owner.number, directory.tokenMs);
      followUp(directory);
      return asking.result ?? result;
    } finally {
      this.asking = undefined;
      // Forgets the resources that a refused request named.
      directory.locks.settle();
    }
  }

  private renew(session: Session, heard: number): Buffer {
    const count = Math.min(Math.max(0, heard - session.heard), session.notices.length);
    session.notices = session.notices.slice(count);
    session.heard += count;
    for (const [index, notice] of session.notices.entries())
      this.observer.onNotice(session, session.heard + index + 1, notice);
    return valueResult(undefined);
  }

  private answer(session: Session, number: number, result: Buffer): void {
    this.observer.onResult(session, number, session.keep(number, result));
  }

  awaits({ session, request }: ReplyTo): boolean {
    return this.ledger.sessions.all.get(session)?.requests.get(request) !== undefined;
  }

  place(call: Call): void {
    const session = this.ledger.sessions.edit(call.session) as Session;
    call.gateway = session.gateway;
    session.requests.set(call.request, call);
  }

  settle(to: ReplyTo, result: Buffer): void {
    if (this.awaits(to)) this.answer(this.ledger.sessions.edit(to.session) as Session, to.request, result);
  }

  tell(session: number, ask: number, result: Buffer): void {
    if (this.asking?.session === session && this.asking.ask === ask) this.asking.result = result;
    else this.post(session, new Writer().u8(Notice.outcome).uint(ask).raw(result).finish());
  }

  assign({ session, number }: OwnerRecord, { id, eventId, from, attempts, body }: ServiceRequest): void {
    this.post(
      session,
      new Writer().u8(Notice.job).uint(number).uint(id).string(eventId).string(from).uint(attempts).raw(body).finish(),
    );
  }

  recall({ session, number }: OwnerRecord, { id }: ServiceRequest): void {
    this.post(session, new Writer().u8(Notice.recall).uint(number).uint(id).finish());
  }

  post(id: number, notice: Buffer): void {
    const session = this.ledger.sessions.edit(id);
    if (session) this.observer.onNotice(session, session.heard + session.notices.push(ownCopy(notice)), notice);
  }
}
