// The member lists of all groups. A group's messages and its floor go between the members, and never come here.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { MAX_KEY_BYTES } from "../../core/limits.js";
import {
  type Change,
  changed,
  type GroupPeer,
  MAX_MEMBERS,
  NO_VIEW,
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
interface MemberRecord extends GroupPeer {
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
const isDialable = ({ ip, port }: GroupPeer): boolean =>
  /^[\da-f.:]+(%[\w.-]+)?$/i.test(ip) && port > 0 && port < 2 ** 16;

export class Groups {
  readonly views = new Map<string, View<MemberRecord>>();
  private readonly bySession = new Map<number, Map<number, MemberRecord>>();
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
    const member = { ...peer, id: this.nextNumber(nowMs), group, session, owner };
    this.index(member);
    const view = this.change(group, { is: "joined", peer: member });
    const w = new Writer().u8(Notice.groupView).uint(owner);
    this.post(session, writeView(w, view, (each) => writePeer(w, each)).finish());
    return DONE;
  }

  /** Only the first accusation in a view counts, so of two that accuse each other one stays. */
  accuse({ session, number: owner }: Asker, r: Reader, nowMs: number): Buffer {
    const [number, id] = [r.uint(), r.uint()];
    const member = this.bySession.get(session)?.get(owner);
    const view = member && this.views.get(member.group);
    if (view?.number === number && member && view.members.includes(member))
      this.change(member.group, { is: "dropped", id, number: this.nextNumber(nowMs) });
    return DONE;
  }

  /** Removes the member that is this owner, or all of the session's. */
  end(session: number, owner: number | undefined, nowMs: number): void {
    const members = this.bySession.get(session);
    if (!members) return;
    const ended = owner === undefined ? [...members.values()] : [members.get(owner) ?? []].flat();
    // By id, since a host that loaded a checkpoint has them in another order.
    for (const member of ended.sort((a, b) => a.id - b.id)) {
      members.delete(member.owner);
      this.change(member.group, { is: "gone", id: member.id, number: this.nextNumber(nowMs) });
    }
    if (members.size === 0) this.bySession.delete(session);
  }

  private change(group: string, change: Change<MemberRecord>): View<MemberRecord> {
    const before = this.views.get(group) ?? NO_VIEW;
    const view = changed(before, change);
    if (view.members.length + view.lingering.length > 0) this.views.set(group, view);
    else this.views.delete(group);
    for (const { session, owner } of before.members)
      this.post(session, writeChange(new Writer().u8(Notice.groupChange).uint(owner), change).finish());
    return view;
  }

  private index(member: MemberRecord): void {
    this.bySession.set(member.session, (this.bySession.get(member.session) ?? new Map()).set(member.owner, member));
  }

  /** Nothing until a group has been used, so that the checkpoints of older logs keep their digests. */
  encode(): Buffer | undefined {
    if (this.lastNumber === 0) return undefined;
    const w = new Writer().uint(this.lastNumber);
    w.list([...this.views], ([group, view]) =>
      writeView(w.string(group), view, (member) => writePeer(w, member).uint(member.session).uint(member.owner)),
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
      for (const member of [...view.members, ...view.lingering]) this.index(member);
    });
  }
}
