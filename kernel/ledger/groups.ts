import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { MAX_KEY_BYTES } from "../../core/limits.js";
import {
  type Change,
  changed,
  MAX_MEMBERS,
  NO_VIEW,
  type Peer,
  readPeer,
  readView,
  type View,
  writeChange,
  writePeer,
  writeView,
} from "../../locks/tree/view.js";
import { failureResult, valueResult } from "../../objects/result.js";
import { Notice } from "../../protocol/requests.js";

/** A member is an owner in the lock table, and stays for as long as that owner's lease does. */
interface GroupMembership extends Peer {
  readonly group: string;
  readonly session: number;
  readonly owner: number;
}

interface Asker {
  readonly session: number;
  readonly number: number;
}

const DONE = valueResult(undefined);

/** The other members dial it, and a socket throws at once on some addresses. */
const isDialable = ({ ip, port }: Peer): boolean => /^[\da-f.:]+(%[\w.-]+)?$/i.test(ip) && port > 0 && port < 2 ** 16;

/** The member lists of all groups. Messages and the floor never come here. */
export class Groups {
  readonly views = new Map<string, View<GroupMembership>>();
  private readonly bySession = new Map<number, Map<number, GroupMembership>>();
  private lastNumber = 0;

  constructor(private readonly post: (session: number, notice: Buffer) => void) {}

  /** Views are numbered from the log's time, so that the floor's tokens also grow across a restore. */
  private nextNumber(nowMs: number): number {
    this.lastNumber = Math.max(this.lastNumber + 1, Math.floor(nowMs));
    return this.lastNumber;
  }

  join({ session, number: owner }: Asker, r: Reader, nowMs: number): Buffer {
    const [group, peer] = [r.string(), readPeer(r)];
    const isTooLong = [group, peer.name, peer.ip].some((text) => text.length > MAX_KEY_BYTES);
    if (isTooLong || !isDialable(peer) || this.bySession.get(session)?.has(owner)) throw new Malformed("bad member");
    const before = this.views.get(group) ?? NO_VIEW;
    if (before.members.length >= MAX_MEMBERS)
      return failureResult("OVERLOADED", "not-run", `A group has at most ${MAX_MEMBERS} members. Split it up.`);
    const seat = { ...peer, id: this.nextNumber(nowMs), group, session, owner };
    this.index(seat);
    const view = this.change(group, { is: "joined", peer: seat });
    const w = new Writer().u8(Notice.groupView).uint(owner);
    this.post(session, writeView(w, view, (each) => writePeer(w, each)).finish());
    return DONE;
  }

  /** Only the first accusation in a view counts, so of two that accuse each other one stays. */
  accuse({ session, number: owner }: Asker, r: Reader, nowMs: number): Buffer {
    const [number, id] = [r.uint(), r.uint()];
    const seat = this.bySession.get(session)?.get(owner);
    const view = seat && this.views.get(seat.group);
    if (view?.number === number && seat && view.members.includes(seat))
      this.change(seat.group, { is: "dropped", id, number: this.nextNumber(nowMs) });
    return DONE;
  }

  /** Removes the member that is this owner, or all of the session's. */
  end(session: number, owner: number | undefined, nowMs: number): void {
    const seats = this.bySession.get(session);
    if (!seats) return;
    const ended = owner === undefined ? [...seats.values()] : [seats.get(owner) ?? []].flat();
    // By id, since a host that loaded a checkpoint has them in another order.
    for (const seat of ended.sort((a, b) => a.id - b.id)) {
      seats.delete(seat.owner);
      this.change(seat.group, { is: "gone", id: seat.id, number: this.nextNumber(nowMs) });
    }
    if (seats.size === 0) this.bySession.delete(session);
  }

  private change(group: string, change: Change<GroupMembership>): View<GroupMembership> {
    const before = this.views.get(group) ?? NO_VIEW;
    const view = changed(before, change);
    if (view.members.length + view.lingering.length > 0) this.views.set(group, view);
    else this.views.delete(group);
    for (const { session, owner } of before.members)
      this.post(session, writeChange(new Writer().u8(Notice.groupChange).uint(owner), change).finish());
    return view;
  }

  private index(seat: GroupMembership): void {
    this.bySession.set(seat.session, (this.bySession.get(seat.session) ?? new Map()).set(seat.owner, seat));
  }

  /** Nothing until a group has been used, so that the checkpoints of older logs keep their digests. */
  encode(): Buffer | undefined {
    if (this.lastNumber === 0) return undefined;
    const w = new Writer().uint(this.lastNumber);
    w.list([...this.views], ([group, view]) =>
      writeView(w.string(group), view, (seat) => writePeer(w, seat).uint(seat.session).uint(seat.owner)),
    );
    return ownCopy(w.finish());
  }

  load(record: Buffer | undefined): void {
    if (!record) return;
    const r = new Reader(record);
    this.lastNumber = r.uint();
    r.list(() => {
      const group = r.string();
      const view = readView(r, () => ({ ...readPeer(r), group, session: r.uint(), owner: r.uint() }));
      this.views.set(group, view);
      for (const seat of [...view.members, ...view.lingering]) this.index(seat);
    });
  }
}
