import type { HostInfo } from "../core/cluster.js";
import type { Caller } from "./caller.js";
import type { Counters } from "./counters.js";
import { Cursor } from "./cursor.js";
import { InStream } from "./in-stream.js";
import type { MessageSink } from "./joiner.js";
import { Link } from "./link.js";
import { OutStream } from "./out-stream.js";
import { RoundTrip } from "./round-trip.js";
import { type Ack, BROADCAST, DIRECT, type Hello, type StreamId } from "./sections.js";
import type { EndpointOptions } from "./types.js";
import { onLan } from "./verdicts.js";
import { type Window, windowFor } from "./window.js";

/** What a peer needs of the endpoint's `Context`. */
interface PeerContext {
  readonly options: EndpointOptions;
  readonly counters: Counters;
  readonly live: Set<Peer>;
  readonly broadcasts: OutStream;
  readonly lanCount: number;
  readonly fullFrameBytes: number;
  readonly nowMs: number;
}

/** The accepted boot of another host, and both ends of the streams that we share with it. */
export class Peer implements MessageSink {
  readonly id: number;
  readonly host: HostInfo;
  readonly links: readonly Link[];
  readonly direct = new OutStream(DIRECT);
  /** By StreamId. */
  readonly cursors: readonly [Cursor, Cursor];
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
    readonly caller: Caller,
    hello: Hello,
  ) {
    const { options, fullFrameBytes, lanCount } = context;
    this.id = caller.id;
    this.host = hello.host;
    this.links = options.self.addresses.map(() => new Link(options.timing));
    const roundTrip = new RoundTrip(options.timing);
    const window = windowFor(hello.receiveBufferBytes, fullFrameBytes, lanCount);
    this.cursors = [new Cursor(this.direct, window, roundTrip), new Cursor(context.broadcasts, window, roundTrip)];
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

  onAck(ack: Ack): void {
    this.cursors[DIRECT].onAck(ack.direct, this.context.nowMs);
    this.cursors[BROADCAST].onAck(ack.broadcast, this.context.nowMs);
    this.direct.release(this.cursors[DIRECT].needs);
  }

  takeAck(): Ack {
    this.ackDueMs = Infinity;
    this.unackedFrames = 0;
    const [direct, broadcast] = this.inbound;
    return { hostId: this.id, bootTag: this.caller.bootTag, direct: direct.next, broadcast: broadcast.next };
  }

  wake(): void {
    this.alive = true;
    this.context.live.add(this);
    for (const link of this.links) link.restart(this.context.nowMs);
    // Now, not at the next flush: whatever is sent from here on is owed to the peer.
    for (const cursor of this.cursors) cursor.skipIfLost();
  }

  /** Drops all that waits for, or on, a peer that is no longer alive. */
  rest(): void {
    const { live, counters, broadcasts } = this.context;
    this.alive = false;
    live.delete(this);
    counters.droppedMessages += this.direct.clear();
    if (live.size === 0) counters.droppedMessages += broadcasts.clear();
    for (const cursor of this.cursors) cursor.rest();
    for (const stream of this.inbound) stream.rest();
    this.signals = [];
    this.nudged = false;
    this.ackDueMs = Infinity;
    this.verdict = 0;
  }
}
