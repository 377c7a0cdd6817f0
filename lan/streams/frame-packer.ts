// Packs what is queued into frames, within each receiver's window and each flush's budget.
import type { Writer } from "../../core/bytes.js";
import { KiB, MiB } from "../../core/limits.js";
import type { EndpointContext } from "../endpoint-context.js";
import type { FrameWriter } from "../frames/frame-writer.js";
import {
  ACK_BYTES,
  BROADCAST,
  DIRECT,
  PREAMBLE_BYTES,
  requestBytes,
  SEGMENT_BYTES,
  SIGNAL_BYTES,
  SKIP_BYTES,
  writeAck,
  writeRequest,
  writeSignal,
} from "../frames/sections.js";
import type { LanHealth } from "../health/lan-health.js";
import type { LanPeer } from "../lan-peer.js";

const FLUSH_FRAMES = 64;
const FLUSH_BYTES = 512 * KiB;
const RETAINED_BYTES = 8 * MiB;
const MAX_QUEUED_SIGNALS = 1024;
/** A segment smaller than this is not worth its head. */
const MIN_SEGMENT_BYTES = SEGMENT_BYTES + 16;

export class FramePacker {
  /** Peers with something to send or a timer running. An idle flush looks at no others. */
  private readonly busy = new Set<LanPeer>();
  private signals: Buffer[] = [];
  private spentFrames = 0;
  private spentBytes = 0;

  // The frame being filled.
  private body: Writer | undefined;
  private target: LanPeer | undefined;
  /** It holds more than new data and acks, so it goes even on a LAN that this host has left. */
  private onEveryLan = false;

  constructor(
    private readonly context: EndpointContext,
    private readonly frames: FrameWriter,
    private readonly health: LanHealth,
  ) {}

  markBusy(peer: LanPeer): void {
    this.busy.add(peer);
  }

  forget(peer: LanPeer): void {
    this.busy.delete(peer);
  }

  signal(peer: LanPeer | "all", message: Buffer): void {
    const queue = peer === "all" ? this.signals : peer.signals;
    if (queue.length < MAX_QUEUED_SIGNALS) queue.push(message);
    else this.context.counters.droppedSignals++;
    if (peer !== "all") this.busy.add(peer);
  }

  flush(): boolean {
    const { broadcasts } = this.context;
    if (this.busy.size === 0 && this.signals.length === 0 && broadcasts.start === broadcasts.end) return false;
    this.spentFrames = this.spentBytes = 0;
    this.releaseBroadcasts();

    // The first turn is outside the budget: every signal and ack goes, and no peer is starved by those before it.
    const sentBefore = broadcasts.sent;
    let more = this.sendToAll();
    if (broadcasts.sent > sentBefore) for (const peer of this.context.live) this.busy.add(peer);
    for (const peer of this.busy) more = this.serve(peer) || more;
    while (more && !this.spent) {
      more = this.sendToAll();
      for (const peer of this.busy) more = this.spent || this.sendData(peer) || more;
    }

    for (const peer of this.busy) if (!this.keepsBusy(peer)) this.busy.delete(peer);
    return more;
  }

  private get spent(): boolean {
    return this.spentFrames >= FLUSH_FRAMES || this.spentBytes >= FLUSH_BYTES;
  }

  private keepsBusy(peer: LanPeer): boolean {
    if (!peer.alive) return false;
    const direct = peer.outbound[DIRECT].watch(this.context.nowMs);
    const broadcast = peer.outbound[BROADCAST].watch(this.context.nowMs);
    const gap = peer.inbound[DIRECT].hasGap || peer.inbound[BROADCAST].hasGap;
    return direct || broadcast || gap || peer.direct.backlogBytes > 0 || peer.ackDueMs < Infinity;
  }

  private releaseBroadcasts(): void {
    const { broadcasts, live } = this.context;
    if (broadcasts.start === broadcasts.sent) return;
    let needed = broadcasts.sent;
    for (const peer of live) needed = Math.min(needed, peer.outbound[BROADCAST].needs);
    // Very many tiny messages fill the queue before their bytes do, and a laggard must not cause drops.
    const retainedBytes = broadcasts.crowded ? RETAINED_BYTES / 4 : RETAINED_BYTES;
    broadcasts.release(Math.max(needed, broadcasts.sent - retainedBytes));
  }

  /** The faster half sets the pace, so that a frozen or slow peer holds up nobody. */
  private mayBroadcast(): boolean {
    const { broadcasts, live } = this.context;
    if (broadcasts.backlogBytes === 0) return false;
    let ready = 0;
    for (const peer of live) if (peer.outbound[BROADCAST].hasRoom && ++ready * 2 >= live.size) return true;
    return false;
  }

  /** Sends all signals to everyone and one frame of data. True if more data could go. */
  private sendToAll(): boolean {
    const { broadcasts, nowMs, counters } = this.context;
    const sentBefore = broadcasts.sent;
    const hasData = this.mayBroadcast();
    if (!hasData && this.signals.length === 0) return false;
    this.target = undefined;
    this.signals = this.addSignals(this.signals);
    const body = this.reserve(hasData ? MIN_SEGMENT_BYTES : 0);

    // Acks take the room that the data leaves, or a quarter of the frame if the data overflows it anyway.
    const spareBytes = this.frames.roomBytes - (hasData ? SEGMENT_BYTES + broadcasts.backlogBytes : 0);
    const acksEnd = body.length + (spareBytes >= 0 ? spareBytes : (this.frames.roomBytes - SEGMENT_BYTES) / 4);
    for (const peer of this.busy) {
      if (body.length + ACK_BYTES > acksEnd) break;
      if (peer.ackDueMs < Infinity) writeAck(body, peer.takeAck());
    }

    if (hasData) {
      broadcasts.writeNext(body, this.frames.roomBytes - SEGMENT_BYTES, nowMs);
      this.spend(body);
    }
    const { datagramsSent } = counters;
    this.emit();
    counters.broadcastBytesSent += (broadcasts.sent - sentBefore) * (counters.datagramsSent - datagramsSent);
    return hasData && this.mayBroadcast();
  }

  /** Sends everything but data that a peer is due, and one frame of data. True if more data could go. */
  private serve(peer: LanPeer): boolean {
    const { nowMs, counters } = this.context;
    this.target = peer;
    peer.signals = this.addSignals(peer.signals);
    if (peer.nudged) this.reserveOnEveryLan(0);
    peer.nudged = false;
    if (!peer.alive) {
      this.emit();
      return false;
    }

    for (const stream of peer.inbound) {
      const ranges = stream.dueRequest(nowMs);
      if (!ranges) continue;
      counters.repairRequests++;
      writeRequest(this.reserveOnEveryLan(requestBytes(ranges)), stream.id, ranges);
    }
    const tailBytes = this.frames.bodyBytes - PREAMBLE_BYTES - ACK_BYTES - SEGMENT_BYTES;
    for (const stream of peer.outbound) {
      if (stream.checkTimer(nowMs, tailBytes)) counters.retransmitTimeouts++;
      if (!stream.skipDue) continue;
      counters.skipsSent++;
      stream.writeSkip(this.reserveOnEveryLan(SKIP_BYTES));
    }

    const rides = this.body !== undefined || this.hasData(peer);
    if (rides ? peer.ackDueMs < Infinity : peer.ackDueMs <= nowMs) {
      if (!rides) counters.ackOnlyFrames++;
      writeAck(rides ? this.reserve(ACK_BYTES) : this.reserveOnEveryLan(ACK_BYTES), peer.takeAck());
    }
    return this.sendData(peer);
  }

  private hasData(peer: LanPeer): boolean {
    const [direct, broadcast] = peer.outbound;
    if (!peer.alive) return false;
    return direct.hasRepair() || broadcast.hasRepair() || (peer.direct.backlogBytes > 0 && direct.hasRoom);
  }

  /** Fills one frame, repairs first. True if more data could go. */
  private sendData(peer: LanPeer): boolean {
    const { frames } = this;
    this.target = peer;
    if (!this.hasData(peer)) {
      this.emit();
      return false;
    }
    const body = this.reserve(MIN_SEGMENT_BYTES);
    const lengthBefore = body.length;
    for (const stream of peer.outbound) {
      while (frames.roomBytes >= MIN_SEGMENT_BYTES && stream.hasRepair()) {
        stream.writeRepair(body, frames.roomBytes - SEGMENT_BYTES);
      }
    }
    if (body.length > lengthBefore) {
      this.onEveryLan = true;
      this.context.counters.repairFrames++;
    }
    if (frames.roomBytes >= MIN_SEGMENT_BYTES && peer.direct.backlogBytes > 0 && peer.outbound[DIRECT].hasRoom) {
      peer.direct.writeNext(body, frames.roomBytes - SEGMENT_BYTES, this.context.nowMs);
    }
    this.spend(body);
    this.emit();
    return this.hasData(peer);
  }

  /** Gives back an empty queue. */
  private addSignals(signals: Buffer[]): Buffer[] {
    if (signals.length === 0) return signals;
    for (const message of signals) writeSignal(this.reserveOnEveryLan(SIGNAL_BYTES + message.length), message);
    return [];
  }

  private spend(body: Writer): void {
    this.spentFrames++;
    this.spentBytes += body.length;
  }

  /** The frame being filled if it has this much room, or else a new one. */
  private reserve(bytes: number): Writer {
    if (this.body && this.frames.roomBytes < bytes) this.emit();
    this.body ??= this.frames.begin(this.target?.id, this.target?.remote.bootTag);
    return this.body;
  }

  private reserveOnEveryLan(bytes: number): Writer {
    const body = this.reserve(bytes);
    this.onEveryLan = true;
    return body;
  }

  private emit(): void {
    if (!this.body) return;
    const { frames, health, target } = this;
    const { lanCount, live, options } = this.context;
    const frame = frames.seal();
    const spared = this.onEveryLan ? undefined : health.leftLan;
    this.body = undefined;
    this.onEveryLan = false;
    for (let lan = 0; lan < lanCount; lan++) {
      if (lan === spared) continue;
      if (target) {
        frames.send(lan, target.host.addresses[lan], frame);
        continue;
      }
      if (options.useGroups) frames.sendGroup(lan, frame);
      for (const peer of live) if (!health.groupReaches(peer, lan)) frames.send(lan, peer.host.addresses[lan], frame);
    }
  }
}
