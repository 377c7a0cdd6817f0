// Another host whose boot has been accepted, with the streams and links that we share with it.
import type { HostInfo } from "../core/cluster.js";
import { BROADCAST, DIRECT, type Hello, type StreamAck, type StreamId } from "./frames/sections.js";
import type { RemoteBoot } from "./handshake/remote-boot.js";
import { LinkHealth, onLan } from "./health/link-health.js";
import { RoundTrip, type Window, windowFor } from "./streams/flow-control.js";
import { InStream, type MessageSink } from "./streams/in-stream.js";
import { OutStream } from "./streams/out-stream.js";
import { Retransmitter } from "./streams/retransmitter.js";
import type { Counters, EndpointOptions } from "./types.js";

/** What a peer needs of `EndpointContext`. */
interface PeerContext {
  readonly options: EndpointOptions;
  readonly counters: Counters;
  readonly live: Set<LanPeer>;
  readonly broadcasts: OutStream;
  readonly lanCount: number;
  readonly fullFrameBytes: number;
  readonly nowMs: number;
}

export class LanPeer implements MessageSink {
  readonly id: number;
  readonly host: HostInfo;
  readonly links: readonly LinkHealth[];
  readonly direct = new OutStream(DIRECT);
  /** By StreamId. */
  readonly outbound: readonly [Retransmitter, Retransmitter];
  readonly inbound: readonly [InStream, InStream];

  alive = false;
  /** While either of us refuses the other, only handshakes pass. */
  shutUntilMs = -Infinity;
  signals: Buffer[] = [];
  nudged = false;
  /** When an ack must go even if there is no frame for it to ride in. Infinity if none is owed. */
  ackDueMs = Infinity;

  /** What the peer last said of how it hears us. */
  verdict = 0;
  verdictRound = 0;
  verdictMs = -Infinity;

  private readonly ownWindow: Window;
  private unackedFrames = 0;

  constructor(
    private readonly context: PeerContext,
    readonly remote: RemoteBoot,
    hello: Hello,
  ) {
    const { options, fullFrameBytes, lanCount } = context;
    this.id = remote.id;
    this.host = hello.host;
    this.links = options.self.addresses.map(() => new LinkHealth(options.timing));
    const roundTrip = new RoundTrip(options.timing);
    const window = windowFor(hello.receiveBufferBytes, fullFrameBytes, lanCount);
    this.outbound = [
      new Retransmitter(this.direct, window, roundTrip),
      new Retransmitter(context.broadcasts, window, roundTrip),
    ];
    this.ownWindow = windowFor(options.receiveBufferBytes, fullFrameBytes, lanCount);
    this.inbound = [
      new InStream(DIRECT, this, this.ownWindow, roundTrip),
      new InStream(BROADCAST, this, this.ownWindow, roundTrip),
    ];
    this.inbound[BROADCAST].skipTo(hello.broadcastFrom, context.nowMs);
  }

  says(bit: number, lan: number): boolean {
    return (this.verdict & onLan(bit, lan)) !== 0;
  }

  onMessage(message: Buffer): void {
    this.context.options.listener.onMessage(this.id, message);
  }

  onOversize(): void {
    this.context.counters.oversizeMessages++;
  }

  onSegment(stream: StreamId, offset: number, bytes: Buffer): void {
    const { nowMs, options } = this.context;
    // Old data means that our ack was lost, and the sender is waiting for it.
    const repeated = !this.inbound[stream].accept(offset, bytes, nowMs);
    const urgent = repeated || ++this.unackedFrames * 4 >= this.ownWindow.frames;
    this.ackDueMs = Math.min(this.ackDueMs, urgent ? nowMs : nowMs + options.timing.tickMs / 2);
  }

  onSkip(stream: StreamId, offset: number): void {
    const { nowMs, counters } = this.context;
    if (this.inbound[stream].skipTo(offset, nowMs)) counters.skipsTaken++;
    this.ackDueMs = nowMs;
  }

  onAck(ack: StreamAck): void {
    this.outbound[DIRECT].onAck(ack.direct, this.context.nowMs);
    this.outbound[BROADCAST].onAck(ack.broadcast, this.context.nowMs);
    this.direct.release(this.outbound[DIRECT].needs);
  }

  takeAck(): StreamAck {
    this.ackDueMs = Infinity;
    this.unackedFrames = 0;
    const [direct, broadcast] = this.inbound;
    return { hostId: this.id, bootTag: this.remote.bootTag, direct: direct.next, broadcast: broadcast.next };
  }

  wake(): void {
    this.alive = true;
    this.context.live.add(this);
    for (const link of this.links) link.restart(this.context.nowMs);
    // Now, not at the next flush: whatever is sent from here on is owed to the peer.
    for (const stream of this.outbound) stream.skipIfLost();
  }

  /** Drops all that waits for, or on, a peer that is no longer alive. */
  suspend(): void {
    const { live, counters, broadcasts } = this.context;
    this.alive = false;
    live.delete(this);
    counters.droppedMessages += this.direct.clear();
    if (live.size === 0) counters.droppedMessages += broadcasts.clear();
    for (const stream of this.outbound) stream.suspend();
    for (const stream of this.inbound) stream.suspend();
    this.signals = [];
    this.nudged = false;
    this.ackDueMs = Infinity;
    this.verdict = 0;
  }
}
