// Keeps a group member's connections to its parent and children. Has the cluster drop one that fails.
import { Malformed } from "../../core/errors.js";
import { decodePacket, encodePacket, type GroupEntry, type Packet } from "./packets.js";
import { childrenOf, type GroupPeer, NO_VIEW, parentOf, type View } from "./view.js";

export const BEAT_MS = 250;

/** An ordered, reliable connection to another member. */
export interface TreeSocket {
  send(packet: Buffer): void;
  close(): void;
}

export interface TreeSocketEvents {
  onPacket(packet: Buffer): void;
  /** Bytes came, if not yet a whole packet. */
  onActivity(): void;
  onClose(): void;
}

export interface TreeEnv {
  /** How long a neighbour may be silent. */
  readonly stallMs: number;
  /** A monotonic clock. */
  nowMs(): number;
  dial(peer: GroupPeer, events: TreeSocketEvents): TreeSocket;
  /** Asks the cluster to drop a member, or with id 0 just for a new view. It is void if `view` is over by then. */
  accuse(view: number, id: number): void;
  /** Asks for `flush` to be called soon. */
  wake(): void;
}

/** How far the two ends of a link have come in one view. */
class ViewState {
  /** The position through which entries have been sent, once the child has been started. */
  sent: number | undefined;
  /** The last position that a beat brought, and the last that one took. */
  heard = 0;
  told = 0;
  beatMs = -Infinity;
  isReported = false;
  isPulled = false;
  /** Entries that wait for the state which covers them. */
  readonly backlog: GroupEntry[] = [];
}

/** One connection to a parent or a child. */
export class Neighbour {
  socket: TreeSocket | undefined;
  /** That of the last packet from the other end. */
  view = 0;
  /** Kept apart from `state`, since a child may learn of a view before its parent does. */
  ready: (Extract<Packet, { is: "ready" }> & { readonly view: number }) | undefined;
  state = new ViewState();

  constructor(
    /** 0 until a caller has said who it is. */
    public id: number,
    public activeMs: number,
  ) {}
}

/**
 * How many times `stallMs` a member bears a silence. The likelier it is to be the one cut off, the longer it lets the
 * others speak first: a newcomer behind a firewall would have one healthy neighbour after another dropped.
 */
function patience(hasState: boolean, hearsAnyone: boolean): number {
  if (hasState) return hearsAnyone ? 1 : 2;
  return hearsAnyone ? 3 : Infinity;
}

export class Neighbours {
  view: View = NO_VIEW;
  parent: GroupPeer | undefined;
  children: readonly GroupPeer[] = [];
  up: Neighbour | undefined;
  private readonly callers = new Set<Neighbour>();
  private heardMs = new Map<number, number>();
  /** When any neighbour last spoke. A new one starts in `heardMs` without having done so. */
  private contactMs = -Infinity;
  private dialMs = 0;
  private tickedMs = Infinity;
  private accusedMs = -Infinity;
  private isClosed = false;

  constructor(
    private readonly self: number,
    private readonly env: TreeEnv,
    /** Gets only the present view's packets, from its neighbours in that view. */
    private readonly onPacket: (link: Neighbour, packet: Packet) => void,
  ) {}

  /** The links to those children that have called. */
  get down(): Neighbour[] {
    return [...this.callers].filter((link) => this.isChild(link.id));
  }

  private isChild(id: number): boolean {
    return this.children.some((child) => child.id === id);
  }

  setView(view: View): void {
    const isNew = view.number !== this.view.number;
    this.view = view;
    if (!isNew) return;
    const nowMs = this.env.nowMs();
    this.parent = parentOf(view, this.self);
    this.children = childrenOf(view, this.self);
    this.accusedMs = -Infinity;
    // Silence is counted across views, or frequent joins would hide it.
    const ids = [this.parent ?? [], this.children].flat().map(({ id }) => id);
    this.heardMs = new Map(ids.map((id) => [id, this.heardMs.get(id) ?? nowMs]));
    for (const link of this.callers) link.state = new ViewState();
    if (this.up && this.up.id === this.parent?.id) this.up.state = new ViewState();
    else this.dial(nowMs);
  }

  private dial(nowMs: number): void {
    if (this.up) this.hangUp(this.up);
    this.up = undefined;
    if (!this.parent || this.isClosed) return;
    const link = new Neighbour(this.parent.id, nowMs);
    this.up = link;
    this.dialMs = nowMs;
    link.socket = this.env.dial(this.parent, this.eventsOf(link));
    this.send(link, { is: "hello", from: this.self, to: link.id });
    this.env.wake();
  }

  accept(socket: TreeSocket): TreeSocketEvents {
    const link = new Neighbour(0, this.env.nowMs());
    link.socket = socket;
    this.callers.add(link);
    if (this.isClosed) this.hangUp(link);
    return this.eventsOf(link);
  }

  send(link: Neighbour | undefined, packet: Packet): void {
    link?.socket?.send(encodePacket(this.view.number, packet));
  }

  private eventsOf(link: Neighbour): TreeSocketEvents {
    return {
      onActivity: () => this.hear(link, false),
      onClose: () => this.onBroken(link),
      onPacket: (bytes) => {
        try {
          if (link.socket) this.receive(link, bytes);
        } catch (error) {
          if (!(error instanceof Malformed)) throw error;
          this.onBroken(link);
        }
      },
    };
  }

  private receive(link: Neighbour, bytes: Buffer): void {
    const { view, packet } = decodePacket(bytes);
    if (link.id === 0) {
      // The port may have been another member's.
      if (packet.is !== "hello" || packet.to !== this.self) throw new Malformed("a call for someone else");
      // A call that was given up can arrive after the one that replaced it.
      const rival = [...this.callers].find(({ id }) => id === packet.from);
      if (rival && rival.view > view) throw new Malformed("an old call");
      if (rival) this.hangUp(rival);
      link.id = packet.from;
    }
    const hasAdvanced = view > link.view;
    link.view = view;
    this.hear(link, hasAdvanced || packet.is !== "beat");
    if (packet.is === "ready") link.ready = { ...packet, view };
    else if (view === this.view.number && (link === this.up || this.isChild(link.id))) this.onPacket(link, packet);
    this.env.wake();
  }

  private hear(link: Neighbour, isProgress: boolean): void {
    link.activeMs = this.env.nowMs();
    if (!link.socket || !this.heardMs.has(link.id)) return;
    // One that only beats in the same old view holds the tree up as a silent one does. Others may just be behind.
    if (!isProgress && link.view < this.view.number) return;
    this.contactMs = link.activeMs;
    this.heardMs.set(link.id, link.activeMs);
  }

  onBroken(link: Neighbour): void {
    if (!link.socket) return;
    this.hangUp(link);
    // Within a view nobody hangs up on a neighbour. A link of an older view may just have been left behind.
    if (link.view === this.view.number && this.heardMs.has(link.id)) this.accuse(link.id);
  }

  private hangUp(link: Neighbour): void {
    link.socket?.close();
    link.socket = undefined;
    this.callers.delete(link);
  }

  accuse(id: number): void {
    const nowMs = this.env.nowMs();
    if (this.isClosed || nowMs - this.accusedMs < this.env.stallMs) return;
    this.accusedMs = nowMs;
    this.env.accuse(this.view.number, id);
  }

  tick(hasState: boolean): void {
    const { stallMs } = this.env;
    const nowMs = this.env.nowMs();
    // While this process stood still it could hear nobody.
    const pauseMs = Math.max(0, nowMs - this.tickedMs - BEAT_MS);
    this.tickedMs = nowMs;
    this.contactMs = Math.min(nowMs, this.contactMs + pauseMs);
    for (const [id, atMs] of this.heardMs) this.heardMs.set(id, Math.min(nowMs, atMs + pauseMs));
    for (const link of this.callers) {
      link.activeMs += pauseMs;
      if (!this.isChild(link.id) && nowMs - link.activeMs > 2 * stallMs) this.hangUp(link);
    }
    // A link that broke in this view may have lost packets, and only a new view makes up for those.
    const { up } = this;
    if (up && !up.socket && up.view !== this.view.number && nowMs - this.dialMs >= BEAT_MS) this.dial(nowMs);

    const limitMs = stallMs * patience(hasState, nowMs - this.contactMs <= stallMs / 2);
    for (const [id, atMs] of this.heardMs) if (nowMs - atMs > limitMs) this.accuse(id);
  }

  close(): void {
    this.isClosed = true;
    for (const link of [this.up ?? [], ...this.callers].flat()) this.hangUp(link);
  }
}
