// One member of a group, as a state machine. Members form a tree. At each new view they stop taking older messages,
// pass the longest list of messages up to the root, and get it back from there, so that all agree.
import { Malformed } from "../../core/errors.js";
import { GroupHistory } from "./history.js";
import { BEAT_MS, type Neighbour, Neighbours, type TreeEnv } from "./neighbours.js";
import {
  type GroupEntry,
  inBatches,
  type Message,
  type Packet,
  type RootRequest,
  type Ticket,
  type Want,
} from "./packets.js";
import { PendingRequests } from "./pending-requests.js";
import { Root, WINDOW_BYTES } from "./root.js";
import { childTowards, type GroupPeer, type View } from "./view.js";

/** The program behind a member. From any of these it may make requests, or stop the member. */
export interface Application {
  deliver(message: Message, position: number, hasFloor: boolean): void;
  /** Its state after the last message delivered. */
  snapshot(): Buffer;
  restore(snapshot: Buffer): void;
  /** A view has started, or the floor has changed hands. */
  onChange(): void;
}

export class TreeMember {
  readonly pending: PendingRequests;
  readonly neighbours: Neighbours;
  /** Undefined until it has been given the group's state. */
  history: GroupHistory | undefined;
  /** The sweep down has passed. */
  isRunning = false;
  private root: Root | undefined;
  private doubted: number[] | undefined;
  /** Its subtree's, once the sweep up has passed. */
  private wants: Want[] | undefined;
  private requests: RootRequest[] = [];
  private isStopped = false;

  constructor(
    readonly self: GroupPeer,
    private readonly env: TreeEnv,
    private readonly application: Application,
  ) {
    this.pending = new PendingRequests(self);
    this.neighbours = new Neighbours(self.id, env, (link, packet) => this.receive(link, packet));
  }

  get view(): View {
    return this.neighbours.view;
  }

  /** The view must have this member in it. */
  setView(view: View): void {
    if (view.number !== this.view.number) {
      this.isRunning = false;
      this.root = this.wants = undefined;
      this.requests = [];
    }
    this.neighbours.setView(view);
    this.env.wake();
  }

  stop(): void {
    this.isStopped = true;
    this.neighbours.close();
  }

  /** Call it a few times in every BEAT_MS. */
  tick(): void {
    this.neighbours.tick(this.history !== undefined);
    this.flush(true);
  }

  /** Whether a sound neighbour could have sent this now. Anything else would break the history, or repeat messages. */
  private isInTurn(link: Neighbour, packet: Packet): boolean {
    const { history, isRunning } = this;
    const { state } = link;
    const isFromParent = link === this.neighbours.up;
    const maySupply = isFromParent ? state.isReported : state.isPulled && !isRunning;
    switch (packet.is) {
      case "beat":
        return packet.position <= (history?.position ?? 0);
      case "entries":
        return maySupply && (!history || packet.after <= history.position);
      case "state":
        return maySupply && !history && state.backlog.length <= packet.position;
      case "pull":
        return isFromParent && maySupply && !isRunning && history?.canSupply(packet.position) === true;
      case "start":
        return isFromParent && maySupply && !isRunning && history !== undefined;
      case "requests":
        return state.sent !== undefined;
      case "answer":
        return isFromParent;
      default:
        return packet.is === "hello";
    }
  }

  private receive(link: Neighbour, packet: Packet): void {
    if (!this.isInTurn(link, packet)) throw new Malformed(`a packet of type ${packet.is} is out of turn`);
    if (packet.is === "beat") link.state.heard = packet.position;
    else if (packet.is === "entries") this.onEntries(link, packet.after, packet.entries);
    else if (packet.is === "requests") for (const request of packet.requests) this.requests.push(request);
    else if (packet.is === "answer") this.route(packet);
    else if (packet.is === "start" && this.history) this.start(this.history);
    else if (packet.is === "pull") this.catchUp(link, packet.position);
    else if (packet.is === "state") {
      this.history = new GroupHistory(packet.position, packet.floor, link.state.backlog.splice(0));
      this.application.restore(packet.snapshot);
    }
  }

  private onEntries(link: Neighbour, after: number, entries: readonly GroupEntry[]): void {
    const { history } = this;
    if (!history) for (const entry of entries) link.state.backlog.push(entry);
    else for (const entry of entries.slice(history.position - after)) this.apply(history, entry);
  }

  private apply(history: GroupHistory, entry: GroupEntry): void {
    history.append(entry);
    if (this.isStopped) return;
    if (entry.is === "message") {
      this.application.deliver(entry, history.position, history.holder?.member === entry.member);
      this.pending.onMessage(entry, history.position);
    } else {
      this.pending.onFloor(history.holder);
      this.application.onChange();
    }
  }

  private route(answer: Ticket): void {
    const { neighbours, self } = this;
    const child = childTowards(this.view, self.id, answer.member);
    const link = neighbours.down.find(({ id }) => id === child?.id);
    if (answer.member === self.id) this.pending.onAnswer(answer);
    else neighbours.send(link, answer);
  }

  /** Sends all that follows from what has come in. Positions are told only on a tick, unless the window is filling. */
  flush(isTick = false): void {
    if (this.isStopped) return;
    if (!this.isRunning) this.sweepUp();
    if (this.history && this.isRunning) this.run(this.history);
    this.beat(isTick);
  }

  private sweepUp(): void {
    const { neighbours, view } = this;
    const { up, down } = neighbours;
    if (down.filter(({ ready }) => ready?.view === view.number).length < neighbours.children.length) return;
    const ahead = down.find(({ ready }) => (ready?.position ?? -1) > (this.history?.position ?? -1));
    if (ahead) {
      if (!ahead.state.isPulled) neighbours.send(ahead, { is: "pull", position: this.history?.position });
      ahead.state.isPulled = true;
      return;
    }
    this.wants ??= [...this.pending.report(), ...down.flatMap(({ ready }) => ready?.wants ?? [])];
    if (!up) this.takeOver(this.wants);
    else if (!up.state.isReported) {
      up.state.isReported = true;
      neighbours.send(up, { is: "ready", position: this.history?.position, wants: this.wants });
    }
  }

  private takeOver(wants: readonly Want[]): void {
    const history = this.history ?? new GroupHistory();
    this.history = history;
    // A root stays one for life, and knows of every grant from its first view on.
    this.doubted ??= this.view.lingering.map(({ id }) => id);
    this.start(history);
    const output = {
      append: (entry: GroupEntry) => this.apply(history, entry),
      answer: (to: Ticket) => this.route(to),
    };
    this.root = new Root(history, output, this.doubted, wants, this.view);
  }

  private start(history: GroupHistory): void {
    this.isRunning = true;
    this.pending.restart();
    this.application.onChange();
    // An answer may follow in the same read, and must not reach a child before its start.
    this.startChildren(history);
  }

  private startChildren(history: GroupHistory): void {
    for (const link of this.neighbours.down) {
      if (link.state.sent !== undefined || link.ready?.view !== this.view.number) continue;
      if (!history.canSupply(link.ready.position)) {
        this.neighbours.onBroken(link);
        continue;
      }
      this.catchUp(link, link.ready.position);
      this.neighbours.send(link, { is: "start" });
      link.state.sent = history.position;
    }
  }

  private catchUp(link: Neighbour, position: number | undefined): void {
    const { history, neighbours } = this;
    if (!history || this.isStopped) return;
    let after = position ?? history.stable;
    for (const entries of inBatches(history.after(after))) {
      neighbours.send(link, { is: "entries", after, entries });
      after += entries.length;
    }
    if (position !== undefined) return;
    const snapshot = this.application.snapshot();
    neighbours.send(link, { is: "state", position: history.position, floor: history.floor, snapshot });
  }

  private run(history: GroupHistory): void {
    const { neighbours, root, view } = this;
    const { up, down } = neighbours;
    this.startChildren(history);
    history.trim(up ? up.state.heard : this.reached(history));
    const requests = [...this.requests.splice(0), ...this.pending.take()];
    if (root) {
      const before = history.position;
      for (const request of requests) root.take(request, view);
      root.flush(view);
      if (root.isOutOfTokens) neighbours.accuse(0);
      // Its own entries came by no packet, so nothing else would have it take up the requests that waited for them.
      if (history.position > before) this.env.wake();
    } else for (const batch of inBatches(requests)) neighbours.send(up, { is: "requests", requests: batch });

    for (const link of down) {
      const { sent } = link.state;
      if (sent === undefined || sent === history.position) continue;
      this.catchUp(link, sent);
      link.state.sent = history.position;
    }
  }

  /** The position that all of its subtree is known to have. */
  private reached({ position }: GroupHistory): number {
    const { down, children } = this.neighbours;
    return down.length < children.length ? 0 : Math.min(position, ...down.map(({ state }) => state.heard));
  }

  private beat(isTick: boolean): void {
    const { neighbours } = this;
    const history = this.isRunning ? this.history : undefined;
    const nowMs = this.env.nowMs();
    const isUrgent = isTick || (history?.weight ?? 0) > WINDOW_BYTES / 8;
    const tell = (link: Neighbour, position: number): void => {
      const { state } = link;
      if (nowMs - state.beatMs < BEAT_MS && !(isUrgent && position > state.told)) return;
      state.beatMs = nowMs;
      state.told = position;
      neighbours.send(link, { is: "beat", position });
    };
    if (neighbours.up) tell(neighbours.up, history ? this.reached(history) : 0);
    for (const link of neighbours.down) tell(link, link.state.sent === undefined ? 0 : (history?.stable ?? 0));
  }
}
