// Who is on the ring. It is part of the ledger, so all hosts agree on it, and no one host's time-out changes it.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";

/**
 * Each view's tokens start this far above the highest that the log knows of, even while its time stands still. It is
 * only a second's worth, since a cluster that replaces this one starts from the clock.
 */
export const TOKEN_GAP = 1e6;

export interface RingMember {
  readonly id: number;
  /** A host that restarts has lost its queues, and is another member. */
  readonly boot: number;
}

export interface RingView {
  /** Rises from view to view, and is also where its tokens start. */
  readonly epoch: number;
  readonly members: readonly RingMember[];
}

export const isIn = ({ members }: RingView, { id, boot }: RingMember): boolean =>
  members.some((one) => one.id === id && one.boot === boot);

export class Views {
  /** The only one in which locks may have been granted lately. */
  settled: RingView = { epoch: 0, members: [] };
  /** While there is one, all managers are in block mode. */
  next: RingView | undefined;
  /** No manager gives a token that is a whole gap above this. */
  tokenFloor = 0;
  readonly ready = new Set<number>();

  differsFrom(members: readonly RingMember[]): boolean {
    const latest = this.next ?? this.settled;
    return members.length !== latest.members.length || !members.every((member) => isIn(latest, member));
  }

  propose(members: readonly RingMember[], logMs: number): void {
    if (!this.differsFrom(members)) return;
    this.next = { epoch: Math.max(logMs * 1000, this.tokenFloor + TOKEN_GAP, (this.next?.epoch ?? 0) + 1), members };
    this.ready.clear();
  }

  /** A manager's pulse tells of its highest token. */
  raise(token: number): void {
    this.tokenFloor = Math.max(this.tokenFloor, token);
  }

  /** The host has the queues that it is to keep in that view. */
  onReady(host: number, epoch: number): void {
    if (this.next?.epoch !== epoch || !this.next.members.every(({ id }) => this.ready.add(host).has(id))) return;
    [this.settled, this.next] = [this.next, undefined];
    this.raise(epoch);
    this.ready.clear();
  }

  /** Undefined if there never was a ring. */
  encode(): Buffer | undefined {
    const views = [this.settled, ...(this.next ? [this.next] : [])];
    if (views.at(-1)?.epoch === 0) return undefined;
    const w = new Writer().uint(this.tokenFloor);
    w.list(views, ({ epoch, members }) => w.uint(epoch).list(members, ({ id, boot }) => w.uint(id).uint(boot)));
    return ownCopy(w.list([...this.ready], (id) => w.uint(id)).finish());
  }

  load(record: Buffer | undefined): void {
    if (!record) return;
    const r = new Reader(record);
    this.tokenFloor = r.uint();
    const views = r.list(() => ({ epoch: r.uint(), members: r.list(() => ({ id: r.uint(), boot: r.uint() })) }));
    [this.settled, this.next] = [views[0] as RingView, views[1]];
    r.list(() => this.ready.add(r.uint()));
  }
}
