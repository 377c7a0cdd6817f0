// The cluster's state: hosts, sessions, objects and locks. It is a deterministic function of the messages delivered
// from the log, and so is the same on every healthy host. This is Raft's state machine.

import { ownCopy, Reader } from "../../core/bytes.js";
import { DIGEST_BYTES } from "../../core/digest.js";
import { Malformed } from "../../core/errors.js";
import { type RingMember, Views } from "../../locks/ring/views.js";
import { Ending } from "../../locks/table/model.js";
import { ObjectCommand } from "../../objects/commands.js";
import { applyObjectCommand } from "../../objects/directory/apply.js";
import { Directory } from "../../objects/directory/directory.js";
import { followUp } from "../../objects/directory/follow-up.js";
import type { DirectoryObserver } from "../../objects/directory/observer.js";
import { type FeatureObserver, type Features, installFeatures } from "../../objects/features.js";
import { endOwner } from "../../objects/transactions/transactions.js";
import { recount } from "../../objects/voting/log-voting.js";
import { Op } from "../../protocol/requests.js";
import { bodyOf, EntryKind, kindOf, type Origin, readOrigin } from "../order/entry-log.js";
import { hasCoterie, isVoter, type Membership, memberOf, readMembership } from "../order/membership.js";
import type { Restoring } from "./admin-requests.js";
import { certifies } from "./certificate.js";
import { ChecksumHistory } from "./checksum-history.js";
import { Command } from "./commands.js";
import { Groups } from "./groups.js";
import { RequestApplier, type RequestObserver } from "./request-applier.js";
import { MAX_SESSIONS, Sessions } from "./sessions.js";

/** What a host is told as the ledger changes. Nothing that it does in return may change the ledger. */
export interface LedgerObserver extends DirectoryObserver, FeatureObserver, RequestObserver {
  /** A message was out of turn or badly stamped, and had no effect. */
  onIgnored(origin: Origin): void;
  /** `session` is 0 if there are too many. */
  onOpened(gateway: number, token: number, session: number): void;
  /** Requests from number `first` on came for a session that is gone. `first` is 0 if none did. */
  onExpired(gateway: number, session: number, first: number): void;
  onMembership(): void;
  onRingPulse(host: number, number: number): void;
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

export class Ledger {
  readonly history = new ChecksumHistory();
  readonly hosts = new Map<number, HostRecord>();
  readonly directory: Directory;
  readonly features: Features;
  readonly sessions: Sessions;
  readonly ring = new Views();
  readonly groups = new Groups((session, notice) => this.applier.post(session, notice));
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
  private readonly applier: RequestApplier;
  private certifiedAt = -1;

  constructor(
    public membership: Membership,
    private readonly observer: LedgerObserver,
  ) {
    this.applier = new RequestApplier(this, observer);
    this.directory = new Directory(observer, this.applier);
    this.features = installFeatures(this.directory, observer, this.applier);
    this.sessions = new Sessions(this.directory);
  }

  /** Of the last message delivered. While one is being applied, that is still the one before. */
  get position(): number {
    return this.history.position;
  }

  get presentBoots(): RingMember[] {
    return [...this.hosts].flatMap(([id, { boot, present }]) => (present ? [{ id, boot }] : []));
  }

  apply(message: Buffer, timeMs: number): void {
    const kind = kindOf(message);
    if (kind === EntryKind.timeReset) this.directory.setTimeBack(timeMs);
    this.directory.nowMs = Math.max(this.directory.nowMs, timeMs);
    this.directory.position = this.position + 1;
    this.directory.locks.tokenFloor = this.directory.tokenMs * 1000;
    const { epoch } = this.directory;
    const r = bodyOf(message);
    try {
      if (kind === EntryKind.membership) this.setMembership(readMembership(r));
      else if (kind !== EntryKind.noop && kind !== EntryKind.timeReset) {
        const origin = readOrigin(r);
        if (!this.admit(origin, kind === EntryKind.join)) this.observer.onIgnored(origin);
        else while (r.more) this.command(origin.host, r.u8(), r);
      }
    } catch (error) {
      // Every healthy host stops reading at the same byte, so they still agree.
      if (!(error instanceof Malformed)) throw error;
    }
    followUp(this.directory);
    if (this.directory.epoch !== epoch) recount(this.directory);
    followUp(this.directory);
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
    const hadCoterie = hasCoterie(this.membership);
    this.membership = membership;
    for (const id of this.hosts.keys()) if (!memberOf(membership, id)) this.hosts.delete(id);
    // A host vouches only once. With majorities alone, logs of format 1 must replay as they were first delivered.
    if (hadCoterie) this.certify(this.checkpoint.vouches.values());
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
    const names = new Map(this.membership.members.map(({ id, name }) => [id, name.normalize()]));
    this.directory.setRoster({ names, present: ids.filter(isPresent), away: ids.filter((id) => !isPresent(id)) });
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
    else if (type === Command.remind) this.applier.remind(this.sessions.all.get(r.uint()), r.uint());
    else if (type === Command.ringView) this.ring.propose(this.presentBoots, this.directory.tokenMs);
    else if (type === Command.ringReady) this.ring.onReady(host, r.uint());
    else if (type === Command.ringPulse) {
      this.ring.raise(r.uint());
      this.observer.onRingPulse(host, r.uint());
    } else if (type !== Command.pulse) throw new Malformed(`unknown command ${type}`);
    followUp(this.directory);
  }

  private setPresent(host: number, boot: number, present: boolean): void {
    const record = this.hosts.get(host);
    if (record?.boot !== boot || record.present === present) return;
    record.present = present;
    if (hasCoterie(this.membership)) this.certify(this.checkpoint.vouches.values());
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
    this.certify(hasCoterie(this.membership) ? checkpoint.vouches.values() : [vouch]);
  }

  private certify(digests: Iterable<Buffer>): void {
    const { checkpoint, membership } = this;
    if (checkpoint.certified) return;
    const isPresent = (id: number): boolean => this.hosts.get(id)?.present === true;
    const { vouches } = checkpoint;
    checkpoint.certified = [...digests].find((digest) => certifies(membership, vouches, digest, isPresent));
    if (checkpoint.certified) this.certifiedAt = this.position;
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
    if (!session || (activeAt !== undefined && activeAt !== session.activeAt)) return;
    this.sessions.close(session);
    this.groups.end(id, undefined, this.directory.tokenMs);
    for (const owner of this.directory.owners.of(id)) {
      const onClose = owner.inTable.kind === "lock" ? Ending.commit : Ending.rollBack;
      endOwner(this.directory, owner, activeAt === undefined ? onClose : Ending.died);
    }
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
    this.applier.take(session, r);
  }
}
