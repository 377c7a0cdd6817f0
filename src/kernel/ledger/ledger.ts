import { ownCopy, Reader } from "../../core/bytes.js";
import { DIGEST_BYTES } from "../../core/digest.js";
import { Malformed } from "../../core/errors.js";
import { ObjectCommand } from "../../objects/commands.js";
import { applyObjectCommand } from "../../objects/directory/apply.js";
import { Directory } from "../../objects/directory/directory.js";
import { Call, type DirectoryObserver, ObjectRecord } from "../../objects/directory/model.js";
import { hostsWith } from "../../objects/directory/saving.js";
import { onAskedAgain, recount } from "../../objects/directory/voting.js";
import { failureResult } from "../../objects/result.js";
import { bodyOf, Kind, kindOf, type Origin, readOrigin } from "../order/entry.js";
import { isQuorum, isVoter, type Membership, memberOf, readMembership } from "../order/membership.js";
import { Command, Op, SESSION_WINDOW } from "./commands.js";
import { ChecksumHistory } from "./history.js";
import { operate, type Restoring } from "./operations.js";
import { MAX_SESSIONS, type Session, Sessions } from "./sessions.js";

/** What a host is told as the ledger changes. Nothing that it does in return may change the ledger. */
export interface LedgerObserver extends DirectoryObserver {
  /** A message was out of turn or badly stamped, and had no effect. */
  onIgnored(origin: Origin): void;
  /** `session` is 0 if there are too many. */
  onOpened(gateway: number, token: number, session: number): void;
  onResult(session: Session, request: number, result: Buffer): void;
  /** Requests from number `first` on came for a session that is gone. `first` is 0 if none did. */
  onExpired(gateway: number, session: number, first: number): void;
  /** The call's client is at another gateway, or on another connection. */
  onRedirected(call: Call): void;
  onMembership(): void;
}

/** What the log knows of a host's present boot. */
export interface HostRecord {
  readonly boot: number;
  readonly joinedAt: number;
  nextSerial: number;
  present: boolean;
}

/** The newest checkpoint. There is no next one until this one is certified. */
export interface CheckpointRecord {
  readonly position: number;
  readonly previous: number;
  readonly vouches: Map<number, Buffer>;
  /** The digest that a quorum has vouched for. */
  certified: Buffer | undefined;
}

/** The first request of a batch that is not a reminder of an older one, or 0. */
function firstNew(r: Reader): number {
  for (; r.more; r.skip(r.uint())) {
    const number = r.uint();
    if (r.u8() !== Op.remind) return number;
  }
  return 0;
}

/** The cluster's state: a deterministic function of the messages delivered, and so the same on every healthy host. */
export class Ledger {
  readonly history = new ChecksumHistory();
  readonly hosts = new Map<number, HostRecord>();
  readonly directory: Directory;
  readonly sessions: Sessions;
  sessionCount = 0;
  checkpoint: CheckpointRecord = {
    position: 0,
    previous: 0,
    vouches: new Map(),
    certified: Buffer.alloc(DIGEST_BYTES),
  };
  restoring: Restoring | undefined;
  /** Staged records that the last checkpoint may hold, of restores that are over. */
  unstaged: string[] = [];
  private certifiedAt = -1;

  constructor(
    public membership: Membership,
    private readonly observer: LedgerObserver,
  ) {
    this.directory = new Directory(observer, (call, result) => {
      const session = this.sessions.edit(call.session);
      if (session) this.answer(session, call.request, result);
    });
    this.sessions = new Sessions(this.directory);
  }

  /** Of the last message delivered. While one is being applied, that is still the one before. */
  get position(): number {
    return this.history.position;
  }

  apply(message: Buffer, timeMs: number): void {
    this.directory.nowMs = Math.max(this.directory.nowMs, timeMs);
    const { epoch } = this.directory;
    const kind = kindOf(message);
    const r = bodyOf(message);
    try {
      if (kind === Kind.membership) this.setMembership(readMembership(r));
      else if (kind !== Kind.noop) {
        const origin = readOrigin(r);
        if (!this.admit(origin, kind === Kind.join)) this.observer.onIgnored(origin);
        else while (r.more) this.command(origin.host, r.u8(), r);
      }
    } catch (error) {
      // Every healthy host stops reading at the same byte, so they still agree.
      if (!(error instanceof Malformed)) throw error;
    }
    if (this.directory.epoch !== epoch) recount(this.directory);
  }

  private admit(origin: Origin, isJoin: boolean): boolean {
    // What a host says after it has delivered something different counts for nothing, whoever sequenced it.
    if (this.history.at(origin.position) !== origin.checksum || !memberOf(this.membership, origin.host)) return false;
    const known = this.hosts.get(origin.host);
    if (known?.boot === origin.boot) {
      if (origin.serial !== known.nextSerial) return false;
      known.nextSerial++;
      return true;
    }
    // A late join of an earlier boot cannot have seen the join of the present one.
    if (!isJoin || origin.position < (known?.joinedAt ?? 0)) return false;
    this.hosts.set(origin.host, {
      boot: origin.boot,
      joinedAt: this.position + 1,
      nextSerial: origin.serial + 1,
      present: true,
    });
    this.updateRoster();
    return true;
  }

  private setMembership(membership: Membership): void {
    this.membership = membership;
    for (const id of this.hosts.keys()) if (!memberOf(membership, id)) this.hosts.delete(id);
    this.updateRoster();
    this.observer.onMembership();
  }

  updateRoster(): void {
    // A host that was added and has never run must not raise any valid count.
    const ids = this.membership.members
      .map(({ id }) => id)
      .filter((id) => this.hosts.has(id) || isVoter(this.membership, id));
    const isPresent = (id: number): boolean => this.hosts.get(id)?.present === true;
    this.directory.salt = this.membership.lineage;
    this.directory.setRoster({ present: ids.filter(isPresent), away: ids.filter((id) => !isPresent(id)) });
  }

  setRestoring(restoring: Restoring | undefined): void {
    this.unstaged = this.unstaged.concat([...(this.restoring?.records.keys() ?? [])]);
    this.restoring = restoring;
  }

  private command(host: number, type: number, r: Reader): void {
    if (type === Command.requests) this.requests(host, r);
    else if (type >= ObjectCommand.output) applyObjectCommand(this.directory, host, type, r);
    else if (type === Command.openSession) this.openSession(host, r.uint());
    else if (type === Command.closeSession) this.endSession(r.uint(), undefined);
    else if (type === Command.expireSession) this.endSession(r.uint(), r.uint());
    else if (type === Command.away) this.setPresent(r.uint(), r.uint(), false);
    else if (type === Command.present) this.setPresent(host, r.uint(), true);
    else if (type === Command.checkpoint) this.beginCheckpoint();
    else if (type === Command.vouch) this.vouch(host, r.uint(), r.raw(DIGEST_BYTES));
    else if (type === Command.remind) this.remind(this.sessions.all.get(r.uint()), r.uint());
    else if (type !== Command.pulse) throw new Malformed(`unknown command ${type}`);
  }

  private setPresent(host: number, boot: number, present: boolean): void {
    const record = this.hosts.get(host);
    if (record?.boot !== boot || record.present === present) return;
    record.present = present;
    this.updateRoster();
  }

  private beginCheckpoint(): void {
    // Hosts look at a certificate between messages, so the message that completes one cannot also replace it.
    if (!this.checkpoint.certified || this.certifiedAt === this.position) return;
    this.checkpoint = {
      position: this.position + 1,
      previous: this.checkpoint.position,
      vouches: new Map(),
      certified: undefined,
    };
  }

  private vouch(host: number, position: number, digest: Buffer): void {
    const { checkpoint } = this;
    if (position !== checkpoint.position) return;
    const vouch = ownCopy(digest);
    checkpoint.vouches.set(host, vouch);
    const vouchers = hostsWith(checkpoint.vouches, vouch);
    if (checkpoint.certified || !isQuorum(this.membership, (id) => vouchers.includes(id))) return;
    checkpoint.certified = vouch;
    this.certifiedAt = this.position;
  }

  private openSession(gateway: number, token: number): void {
    // The lineage keeps a client of an earlier cluster from landing in someone else's session.
    const id = this.sessions.all.size < MAX_SESSIONS ? this.membership.lineage * 2 ** 20 + ++this.sessionCount : 0;
    if (id) this.sessions.open(id, this.position + 1);
    this.observer.onOpened(gateway, token, id);
  }

  /** An expiry names the last sign of life that it knew of, and is void if there has been another. */
  private endSession(id: number, activeAt: number | undefined): void {
    const session = this.sessions.all.get(id);
    if (session && (activeAt === undefined || activeAt === session.activeAt)) this.sessions.close(session);
  }

  private requests(gateway: number, command: Reader): void {
    const [id, acked, doubtful] = [command.uint(), command.uint(), command.uint()];
    const r = new Reader(command.bytes());
    const session = this.sessions.edit(id);
    if (!session) {
      this.observer.onExpired(gateway, id, firstNew(r));
      return;
    }
    session.activeAt = this.position + 1;
    session.gateway = gateway;
    this.sessions.acknowledge(session, acked, doubtful);
    while (r.more) {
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
    } else if (known) this.observer.onResult(session, number, known);
  }

  private remind(session: Session | undefined, number: number): void {
    if (!session) return;
    const known = session.requests.get(number);
    if (known instanceof Call) onAskedAgain(this.directory, known);
    else if (known) this.observer.onResult(session, number, known);
  }

  private request(session: Session, number: number, op: number, r: Reader, end: number): void {
    let result: Buffer | undefined;
    try {
      result =
        op === Op.call ? this.call(session, number, r, end) : operate(this, op, new Reader(r.raw(end - r.offset)));
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      result = failureResult("BAD_INPUT", "not-run", `The request is malformed: ${error.message}.`);
    }
    if (result) this.answer(session, number, result);
  }

  /** Gives a result only if the call is refused. */
  private call(session: Session, number: number, r: Reader, end: number): Buffer | undefined {
    const { directory } = this;
    const object = directory.resolve(r, end);
    if (!(object instanceof ObjectRecord)) return object;
    const overload = directory.overload(object);
    if (overload) return overload;
    const call = directory.enqueue(object, r.raw(end - r.offset));
    call.session = session.id;
    call.request = number;
    call.gateway = session.gateway;
    session.requests.set(number, call);
    this.observer.onCall(call);
    return undefined;
  }

  private answer(session: Session, number: number, result: Buffer): void {
    this.observer.onResult(session, number, session.keep(number, result));
  }
}
