import type { Address, HostInfo } from "../core/cluster.js";
import { invariant } from "../core/errors.js";
import { MAX_MESSAGE_BYTES } from "../core/limits.js";
import type { Versions } from "../core/versions.js";
import { Context } from "./context.js";
import { ANY_BOOT, BOOT_BYTES, MAX_SIGNAL_BYTES } from "./frame.js";
import { Framer } from "./framer.js";
import { type Arrival, Gate } from "./gate.js";
import { Handshake, versionsIn } from "./handshake.js";
import { Health } from "./health.js";
import { Outbox } from "./outbox.js";
import { Peer } from "./peer.js";
import { EVERYONE, type Hello, type Section } from "./sections.js";
import type { EndpointOptions, Lan, LanReport } from "./types.js";

/** One host's end of the LANs. Messages are not copied: one that has been handed over must not be changed. */
export class Endpoint implements Lan {
  private readonly context: Context;
  private readonly handshake: Handshake;
  private readonly gate: Gate;
  private readonly health: Health;
  private readonly outbox: Outbox;
  private roundAtMs: number;

  constructor(private readonly options: EndpointOptions) {
    invariant(options.boot.length === BOOT_BYTES, "a boot is 16 bytes");
    invariant([1, 2].includes(options.self.addresses.length), "a host is on one or two LANs");
    this.context = new Context(options);
    const framer = new Framer(this.context);
    this.handshake = new Handshake(this.context, framer);
    this.gate = new Gate(this.context, this.handshake.candidates);
    this.health = new Health(this.context, framer);
    this.outbox = new Outbox(this.context, framer, this.health);
    // Hosts that start together should not probe together.
    this.roundAtMs = (options.randomBytes(1).readUInt8(0) / 256) * options.timing.probeMs;
  }

  setPeers(hosts: readonly HostInfo[]): void {
    this.context.listed = new Map(hosts.filter(({ id }) => id !== this.options.self.id).map((host) => [host.id, host]));
    this.handshake.onListChanged();
  }

  receive(nowMs: number, lan: number, datagram: Buffer, source: Address): boolean {
    this.context.advance(nowMs);
    const arrival = this.gate.admit(lan, datagram, source);
    if (arrival) this.take(arrival, lan, source);
    return arrival !== undefined;
  }

  private take(arrival: Arrival, lan: number, source: Address): void {
    const { context } = this;
    const { caller, body } = arrival;
    caller.heardMs = context.nowMs;
    if (context.peers.get(caller.id)?.caller !== caller) this.handshake.onCandidate(caller, lan, source);
    const forThisBoot = body.toBoot === ANY_BOOT || body.toBoot === context.bootTag;
    if (!forThisBoot || (body.to !== EVERYONE && body.to !== this.options.self.id)) {
      context.counters.misaddressedFrames++;
      return;
    }

    this.shakeHands(arrival);
    const peer = context.peers.get(caller.id);
    if (peer?.caller !== caller || context.nowMs < peer.shutUntilMs) {
      context.counters.unprovenFrames++;
      return;
    }
    if (!peer.alive) this.wake(peer, "is heard again");
    context.counters.framesReceived++;
    this.options.listener.onStamp(peer.id, body.position, body.checksum);
    for (const section of body.sections) this.apply(peer, section);
  }

  flush(nowMs: number): boolean {
    const { context } = this;
    context.advance(nowMs);
    this.handshake.flush();
    if (context.nowMs >= this.roundAtMs) {
      const { probeMs } = this.options.timing;
      this.roundAtMs = Math.max(this.roundAtMs + probeMs, context.nowMs + probeMs / 2);
      this.reviewPeers();
      this.health.runRound();
    }
    this.health.returnIfStranded();
    return this.outbox.flush();
  }

  send(to: number, message: Buffer): void {
    invariant(message.length <= MAX_MESSAGE_BYTES, "a message is within the limit");
    const peer = this.context.peers.get(to);
    if (peer?.alive && peer.direct.push(message)) this.outbox.attend(peer);
    else this.context.counters.droppedMessages++;
  }

  broadcast(message: Buffer): void {
    invariant(message.length <= MAX_MESSAGE_BYTES, "a message is within the limit");
    const { live, broadcasts, counters } = this.context;
    if (live.size > 0 && !broadcasts.push(message)) counters.droppedMessages++;
  }

  signal(to: number | "all", message: Buffer): void {
    invariant(message.length <= MAX_SIGNAL_BYTES, "a signal is within the limit");
    const target = to === "all" ? to : this.context.peers.get(to);
    if (!target) this.context.counters.droppedSignals++;
    else if (this.context.peers.size > 0) this.outbox.signal(target, message);
  }

  nudge(to: number): void {
    const peer = this.context.peers.get(to);
    if (!peer) return;
    peer.nudged = true;
    this.outbox.attend(peer);
  }

  backlogBytes(to: number | "all"): number {
    return (to === "all" ? this.context.broadcasts : this.context.peers.get(to)?.direct)?.backlogBytes ?? 0;
  }

  isAlive(id: number): boolean {
    const peer = this.context.peers.get(id);
    return peer?.alive === true && this.context.nowMs - peer.caller.heardMs < this.options.timing.downMs;
  }

  liveHosts(): HostInfo[] {
    return [...this.context.live].map(({ host }) => host);
  }

  bootOf(id: number): Buffer | undefined {
    return this.context.peers.get(id)?.caller.boot;
  }

  versionsOf(id: number): Versions | undefined {
    return versionsIn(this.context.peers.get(id)?.caller.hello);
  }

  report(): LanReport {
    const { listed, live, peers, counters, nowMs } = this.context;
    const ids = new Set([...listed.keys(), ...[...live].map((peer) => peer.id)]);
    const describe = (id: number) => {
      const alive = this.isAlive(id);
      const links = alive ? peers.get(id)?.links : undefined;
      return { id, alive, links: this.options.self.addresses.map((_, lan) => links?.[lan]?.state(nowMs) ?? "down") };
    };
    return {
      lans: this.health.report(),
      peers: [...ids].sort((a, b) => a - b).map(describe),
      counters: { ...counters },
    };
  }

  private shakeHands(arrival: Arrival): void {
    const { caller, body } = arrival;
    for (const section of body.sections) {
      if (section.type === "hello") {
        if (this.handshake.onHello(caller, section.hello)) this.accept(arrival, section.hello);
      } else if (section.type === "refused" && this.handshake.onRefused(caller, section.refused)) {
        const peer = this.context.peers.get(caller.id);
        if (peer?.caller === caller) this.shut(peer);
      }
    }
  }

  private accept({ caller, counter }: Arrival, hello: Hello): void {
    const { peers } = this.context;
    const previous = peers.get(caller.id);
    if (previous) this.rest(previous);
    // Only this frame is known to be fresh: any before it may be a recording.
    caller.replays.refuseBelow(counter);
    const peer = new Peer(this.context, caller, hello);
    peers.set(peer.id, peer);
    this.wake(peer, previous ? "has restarted" : "is up");
    this.options.listener.onBoot(peer.host);
  }

  private apply(peer: Peer, section: Section): void {
    switch (section.type) {
      case "signal":
        peer.onMessage(section.message);
        return;
      case "probe":
        this.health.onProbe(peer, section.probe);
        return;
      case "ack":
        if (section.ack.hostId === this.options.self.id && section.ack.bootTag === this.context.bootTag) {
          peer.onAck(section.ack);
        }
        return;
      case "segment":
        peer.onSegment(section.stream, section.offset, section.bytes);
        break;
      case "request":
        peer.cursors[section.stream].onRequest(section.ranges);
        break;
      case "skip":
        peer.onSkip(section.stream, section.offset);
        break;
      default:
        return;
    }
    this.outbox.attend(peer);
  }

  private reviewPeers(): void {
    const { log, timing } = this.options;
    for (const peer of this.context.peers.values()) {
      if (this.handshake.objectsTo(peer)) this.shut(peer);
      else if (peer.alive && !this.isAlive(peer.id)) {
        this.rest(peer);
        log.warn({ peer: peer.host.name }, `${peer.host.name} has not been heard for ${timing.downMs} ms`);
      }
    }
  }

  private wake(peer: Peer, news: string): void {
    peer.wake();
    this.outbox.attend(peer);
    this.options.log.info({ peer: peer.host.name }, `${peer.host.name} ${news}`);
  }

  private rest(peer: Peer): void {
    peer.rest();
    this.outbox.forget(peer);
  }

  /** A refusal is repeated each round while it holds, so it lapses by itself. */
  private shut(peer: Peer): void {
    peer.shutUntilMs = this.context.nowMs + this.options.timing.downMs;
    if (peer.alive) this.rest(peer);
  }
}
