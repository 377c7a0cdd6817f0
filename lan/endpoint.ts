// One host's end of the LANs: reliable, sealed messages to its peers, made of the parts in the folders here.
// Messages are not copied: one that has been handed over must not be changed.
import type { Address, HostInfo } from "../core/cluster.js";
import { invariant } from "../core/errors.js";
import { MAX_MESSAGE_BYTES } from "../core/limits.js";
import type { Versions } from "../core/versions.js";
import { EndpointContext } from "./endpoint-context.js";
import { type Arrival, FrameReader } from "./frames/frame-reader.js";
import { FrameWriter } from "./frames/frame-writer.js";
import { ANY_BOOT, BOOT_BYTES, MAX_SIGNAL_BYTES } from "./frames/header.js";
import { EVERYONE, type FrameSection, type Hello } from "./frames/sections.js";
import { Handshake } from "./handshake/handshake.js";
import { versionsIn } from "./handshake/settings.js";
import { LanHealth } from "./health/lan-health.js";
import { LanPeer } from "./lan-peer.js";
import { FramePacker } from "./streams/frame-packer.js";
import type { EndpointOptions, Lan, LanReport } from "./types.js";

export class Endpoint implements Lan {
  private readonly context: EndpointContext;
  private readonly handshake: Handshake;
  private readonly reader: FrameReader;
  private readonly health: LanHealth;
  private readonly packer: FramePacker;
  private roundAtMs: number;

  constructor(private readonly options: EndpointOptions) {
    invariant(options.boot.length === BOOT_BYTES, "a boot is 16 bytes");
    invariant([1, 2].includes(options.self.addresses.length), "a host is on one or two LANs");
    this.context = new EndpointContext(options);
    const frames = new FrameWriter(this.context);
    this.handshake = new Handshake(this.context, frames);
    this.reader = new FrameReader(this.context, this.handshake.candidates);
    this.health = new LanHealth(this.context, frames);
    this.packer = new FramePacker(this.context, frames, this.health);
    // Hosts that start together should not probe together.
    this.roundAtMs = (options.randomBytes(1).readUInt8(0) / 256) * options.timing.probeMs;
  }

  setPeers(hosts: readonly HostInfo[]): void {
    this.context.listed = new Map(hosts.filter(({ id }) => id !== this.options.self.id).map((host) => [host.id, host]));
    this.handshake.onListChanged();
  }

  receive(nowMs: number, lan: number, datagram: Buffer, source: Address): boolean {
    this.context.advance(nowMs);
    const arrival = this.reader.admit(lan, datagram, source);
    if (arrival) this.take(arrival, lan, source);
    return arrival !== undefined;
  }

  private take(arrival: Arrival, lan: number, source: Address): void {
    const { context } = this;
    const { remote, body } = arrival;
    remote.heardMs = context.nowMs;
    if (context.peers.get(remote.id)?.remote !== remote) this.handshake.onCandidate(remote, lan, source);
    const forThisBoot = body.toBoot === ANY_BOOT || body.toBoot === context.bootTag;
    if (!forThisBoot || (body.to !== EVERYONE && body.to !== this.options.self.id)) {
      context.counters.misaddressedFrames++;
      return;
    }

    this.shakeHands(arrival);
    const peer = context.peers.get(remote.id);
    if (peer?.remote !== remote || context.nowMs < peer.shutUntilMs) {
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
    return this.packer.flush();
  }

  send(to: number, message: Buffer): void {
    invariant(message.length <= MAX_MESSAGE_BYTES, "a message is within the limit");
    const peer = this.context.peers.get(to);
    if (peer?.alive && peer.direct.push(message)) this.packer.markBusy(peer);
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
    else if (this.context.peers.size > 0) this.packer.signal(target, message);
  }

  nudge(to: number): void {
    const peer = this.context.peers.get(to);
    if (!peer) return;
    peer.nudged = true;
    this.packer.markBusy(peer);
  }

  backlogBytes(to: number | "all"): number {
    return (to === "all" ? this.context.broadcasts : this.context.peers.get(to)?.direct)?.backlogBytes ?? 0;
  }

  isAlive(id: number): boolean {
    const peer = this.context.peers.get(id);
    return peer?.alive === true && this.context.nowMs - peer.remote.heardMs < this.options.timing.downMs;
  }

  liveHosts(): HostInfo[] {
    return [...this.context.live].map(({ host }) => host);
  }

  bootOf(id: number): Buffer | undefined {
    return this.context.peers.get(id)?.remote.boot;
  }

  versionsOf(id: number): Versions | undefined {
    return versionsIn(this.context.peers.get(id)?.remote.hello?.settings);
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
    const { remote, body } = arrival;
    for (const section of body.sections) {
      if (section.type === "hello") {
        if (this.handshake.onHello(remote, section.hello)) this.accept(arrival, section.hello);
      } else if (section.type === "refused" && this.handshake.onRefused(remote, section.refused)) {
        const peer = this.context.peers.get(remote.id);
        if (peer?.remote === remote) this.shut(peer);
      }
    }
  }

  private accept({ remote, counter }: Arrival, hello: Hello): void {
    const { peers } = this.context;
    const previous = peers.get(remote.id);
    if (previous) this.suspend(previous);
    // Only this frame is known to be fresh: any before it may be a recording.
    remote.replays.refuseBelow(counter);
    const peer = new LanPeer(this.context, remote, hello);
    peers.set(peer.id, peer);
    this.wake(peer, previous ? "has restarted" : "is up");
    this.options.listener.onBoot(peer.host);
  }

  private apply(peer: LanPeer, section: FrameSection): void {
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
        peer.outbound[section.stream].onRequest(section.ranges);
        break;
      case "skip":
        peer.onSkip(section.stream, section.offset);
        break;
      default:
        return;
    }
    this.packer.markBusy(peer);
  }

  private reviewPeers(): void {
    const { log, timing } = this.options;
    for (const peer of this.context.peers.values()) {
      if (this.handshake.objectsTo(peer)) this.shut(peer);
      else if (peer.alive && !this.isAlive(peer.id)) {
        this.suspend(peer);
        log.warn({ peer: peer.host.name }, `${peer.host.name} has not been heard for ${timing.downMs} ms`);
      }
    }
  }

  private wake(peer: LanPeer, news: string): void {
    peer.wake();
    this.packer.markBusy(peer);
    this.options.log.info({ peer: peer.host.name }, `${peer.host.name} ${news}`);
  }

  private suspend(peer: LanPeer): void {
    peer.suspend();
    this.packer.forget(peer);
  }

  /** A refusal is repeated each round while it holds, so it lapses by itself. */
  private shut(peer: LanPeer): void {
    peer.shutUntilMs = this.context.nowMs + this.options.timing.downMs;
    if (peer.alive) this.suspend(peer);
  }
}
