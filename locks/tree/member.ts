import { Malformed } from "../../core/errors.js";
import { Errands } from "./errands.js";
import { History } from "./history.js";
import { BEAT_MS, type Link, Neighbours, type Surroundings } from "./neighbours.js";
import { type Answer, type Entry, inBatches, type Message, type Packet, type Plea, type Want } from "./packets.js";
import { Root, WINDOW_BYTES } from "./root.js";
import { childTowards, type Peer, type View } from "./view.js";

/** The program behind a member. From any of these it may add errands, or stop the member. */
export interface Application {
  deliver(message: Message, position: number, hasFloor: boolean): void;
  /** Its state after the last message delivered. */
  snapshot(): Buffer;
  restore(snapshot: Buffer): void;
  /** A view has started, or the floor has changed hands. */
  onChange(): void;
}

/**
 * One member of a tree, as a state machine. Each view begins with a sweep up, in which every member stops taking
 * entries of older views and the longest history rises to the root, and a sweep down, which gives that to all.
 */
export class Member {
  readonly errands: Errands;
  readonly neighbours: Neighbours;
  /** Undefined until it has been given the group's state. */
  history: History | undefined;
  /** The sweep down has passed. */
  isRunning = false;
  private root: Root | undefined;
  private doubted: number[] | undefined;
  /** Its subtree's, once the sweep up has passed. */
  private wants: Want[] | undefined;
  private pleas: Plea[] = [];
  private isStopped = false;

  constructor(
    readonly self: Peer,
    private readonly outside: Surroundings,
    private readonly application: Application,
  ) {
    this.errands = new Errands(self);
    this.neighbours = new Neighbours(self.id, outside, (link, packet) => this.receive(link, packet));
  }

  get view(): View {
    return this.neighbours.view;
  }

  /** The view must have this member in it. */
  setView(view: View): void {
    if (view.number !== this.view.number) {
      this.isRunning = false;
      this.root = this.wants = undefined;
      this.pleas = [];
    }
    this.neighbours.setView(view);
    this.outside.wake();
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
  private isInTurn(link: Link, packet: Packet): boolean {
    const { history, isRunning } = this;
    const { progress } = link;
    const isFromParent = link === this.neighbours.up;
    const maySupply = isFromParent ? progress.isReported : progress.isPulled && !isRunning;
    switch (packet.is) {
      case "beat":
        return packet.position <= (history?.position ?? 0);
      case "entries":
        return maySupply && (!history || packet.after <= history.position);
      case "state":
        return maySupply && !history && progress.backlog.length <= packet.position;
      case "pull":
        return isFromParent && maySupply && !isRunning && history?.canSupply(packet.position) === true;
      case "start":
        return isFromParent && maySupply && !isRunning && history !== undefined;
      case "pleas":
        return progress.sent !== undefined;
      case "answer":
        return isFromParent;
      default:
        return packet.is === "hello";
    }
  }

  private receive(link: Link, packet: Packet): void {
    if (!this.isInTurn(link, packet)) throw new Malformed(`a packet of type ${packet.is} is out of turn`);
    if (packet.is === "beat") link.progress.heard = packet.position;
    else if (packet.is === "entries") this.onEntries(link, packet.after, packet.entries);
    else if (packet.is === "pleas") for (const plea of packet.pleas) this.pleas.push(plea);
    else if (packet.is === "answer") this.route(packet);
    else if (packet.is === "start" && this.history) this.start(this.history);
    else if (packet.is === "pull") this.catchUp(link, packet.position);
    else if (packet.is === "state") {
      this.history = new History(packet.position, packet.floor, link.progress.backlog.splice(0));
      this.application.restore(packet.snapshot);
    }
  }

  private onEntries(link: Link, after: number, entries: readonly Entry[]): void {
    const { history } = this;
    if (!history) for (const entry of entries) link.progress.backlog.push(entry);
    else for (const entry of entries.slice(history.position - after)) this.apply(history, entry);
  }

  private apply(history: History, entry: Entry): void {
    history.append(entry);
    if (this.isStopped) return;
    if (entry.is === "message") {
      this.application.deliver(entry, history.position, history.holder?.member === entry.member);
      this.errands.onMessage(entry, history.position);
    } else {
      this.errands.onFloor(history.holder);
      this.application.onChange();
    }
  }

  private route(answer: Answer): void {
    const { neighbours, self } = this;
    const child = childTowards(this.view, self.id, answer.member);
    if (answer.member === self.id) this.errands.onAnswer(answer);
    else
      neighbours.send(
        neighbours.down.find(({ id }) => id === child?.id),
        answer,
      );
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
      if (!ahead.progress.isPulled) neighbours.send(ahead, { is: "pull", position: this.history?.position });
      ahead.progress.isPulled = true;
      return;
    }
    this.wants ??= [...this.errands.report(), ...down.flatMap(({ ready }) => ready?.wants ?? [])];
    if (!up) this.takeOver(this.wants);
    else if (!up.progress.isReported) {
      up.progress.isReported = true;
      neighbours.send(up, { is: "ready", position: this.history?.position, wants: this.wants });
    }
  }

  private takeOver(wants: readonly Want[]): void {
    const history = this.history ?? new History();
    this.history = history;
    // A root stays one for life, and knows of every grant from its first view on.
    this.doubted ??= this.view.lingering.map(({ id }) => id);
    this.start(history);
    const output = { append: (entry: Entry) => this.apply(history, entry), answer: (to: Answer) => this.route(to) };
    this.root = new Root(history, output, this.doubted, wants, this.view);
  }

  private start(history: History): void {
    this.isRunning = true;
    this.errands.restart();
    this.application.onChange();
    // An answer may follow in the same read, and must not reach a child before its start.
    this.startChildren(history);
  }

  private startChildren(history: History): void {
    for (const link of this.neighbours.down) {
      if (link.progress.sent !== undefined || link.ready?.view !== this.view.number) continue;
      if (!history.canSupply(link.ready.position)) {
        this.neighbours.onBroken(link);
        continue;
      }
      this.catchUp(link, link.ready.position);
      this.neighbours.send(link, { is: "start" });
      link.progress.sent = history.position;
    }
  }

  private catchUp(link: Link, position: number | undefined): void {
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

  private run(history: History): void {
    const { neighbours, root, view } = this;
    const { up, down } = neighbours;
    this.startChildren(history);
    history.trim(up ? up.progress.heard : this.reached(history));
    const pleas = [...this.pleas.splice(0), ...this.errands.take()];
    if (root) {
      const before = history.position;
      for (const plea of pleas) root.take(plea, view);
      root.flush(view);
      if (root.isOutOfTokens) neighbours.accuse(0);
      // Its own entries came by no packet, so nothing else would have it take up the errands that waited for them.
      if (history.position > before) this.outside.wake();
    } else for (const batch of inBatches(pleas)) neighbours.send(up, { is: "pleas", pleas: batch });

    for (const link of down) {
      const { sent } = link.progress;
      if (sent === undefined || sent === history.position) continue;
      this.catchUp(link, sent);
      link.progress.sent = history.position;
    }
  }

  /** The position that all of its subtree is known to have. */
  private reached({ position }: History): number {
    const { down, children } = this.neighbours;
    return down.length < children.length ? 0 : Math.min(position, ...down.map(({ progress }) => progress.heard));
  }

  private beat(isTick: boolean): void {
    const { neighbours } = this;
    const history = this.isRunning ? this.history : undefined;
    const nowMs = this.outside.nowMs();
    const isUrgent = isTick || (history?.weight ?? 0) > WINDOW_BYTES / 8;
    const tell = (link: Link, position: number): void => {
      const { progress } = link;
      if (nowMs - progress.beatMs < BEAT_MS && !(isUrgent && position > progress.told)) return;
      progress.beatMs = nowMs;
      progress.told = position;
      neighbours.send(link, { is: "beat", position });
    };
    if (neighbours.up) tell(neighbours.up, history ? this.reached(history) : 0);
    for (const link of neighbours.down) tell(link, link.progress.sent === undefined ? 0 : (history?.stable ?? 0));
  }
}
