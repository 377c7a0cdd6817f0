import { Joiner, type MessageSink } from "./joiner.js";
import type { RoundTrip } from "./round-trip.js";
import { MAX_RANGES, type Range, type StreamId } from "./sections.js";
import { MAX_WINDOW_BYTES, type Window } from "./window.js";

/** Long enough for a frame that was merely overtaken to arrive. */
const ASK_DELAY_MS = 1;
const MAX_HELD_BYTES = 2 * MAX_WINDOW_BYTES;
const MAX_HELD_SEGMENTS = 4096;

interface Segment {
  readonly offset: number;
  readonly bytes: Buffer;
}

/** The receiving end of a stream: puts segments in order, and finds the gaps to ask for. */
export class InStream {
  /** The first byte not yet received in order. */
  next = 0;

  private readonly joiner: Joiner;
  private highest = 0;
  /** Segments beyond a gap, by offset. They may overlap, as repairs are cut anew. */
  private held: Segment[] = [];
  private heldBytes = 0;
  private askedTo = 0;
  private askAtMs: number | undefined;
  private waitingSinceMs = 0;
  private failures = 0;

  constructor(
    readonly id: StreamId,
    sink: MessageSink,
    private readonly window: Window,
    private readonly roundTrip: RoundTrip,
  ) {
    this.joiner = new Joiner(sink);
  }

  get hasGap(): boolean {
    return this.next < this.highest;
  }

  /** False if all of it had come before. */
  accept(offset: number, bytes: Buffer, nowMs: number): boolean {
    const end = offset + bytes.length;
    if (end <= this.next) return false;
    if (offset > Math.max(this.highest, this.next)) this.askAtMs ??= nowMs + ASK_DELAY_MS;
    this.highest = Math.max(this.highest, end);
    if (offset > this.next) this.hold({ offset, bytes });
    else {
      this.take(offset, bytes);
      this.drain(nowMs);
    }
    return true;
  }

  /** False if the stream is that far already. */
  skipTo(offset: number, nowMs: number): boolean {
    if (offset <= this.next) return false;
    this.joiner.reset();
    this.next = this.askedTo = offset;
    this.drain(nowMs);
    return true;
  }

  /** The ranges to ask for now, if any: never more than our own buffer takes. */
  dueRequest(nowMs: number): Range[] | undefined {
    if (!this.hasGap) return undefined;
    if (this.askedTo > this.next && nowMs - this.waitingSinceMs >= this.roundTrip.askAgainMs(this.failures)) {
      this.askedTo = this.next;
      this.failures++;
    } else if (this.askAtMs !== undefined && nowMs < this.askAtMs) return undefined;
    this.askAtMs = undefined;
    if (this.askedTo <= this.next) this.waitingSinceMs = nowMs;
    const gaps = this.gaps(Math.max(this.next, this.askedTo), Math.min(this.highest, this.next + this.window.bytes));
    const last = gaps.at(-1);
    if (!last) return undefined;
    this.askedTo = last.to;
    return gaps;
  }

  /** Frees what waits behind a gap. It is asked for again if the sender returns. */
  rest(): void {
    this.held = [];
    this.heldBytes = this.failures = 0;
    this.askedTo = this.next;
  }

  private gaps(from: number, limit: number): Range[] {
    const gaps: Range[] = [];
    let at = from;
    for (const { offset, bytes } of this.held) {
      if (offset >= limit) break;
      if (offset > at && gaps.push({ from: at, to: offset }) === MAX_RANGES) return gaps;
      at = Math.max(at, offset + bytes.length);
    }
    if (at < limit) gaps.push({ from: at, to: limit });
    return gaps;
  }

  private hold(segment: Segment): void {
    const { held } = this;
    if (segment.offset - this.next > MAX_HELD_BYTES) return;
    let at = held.length;
    while (at > 0 && (held[at - 1] as Segment).offset > segment.offset) at--;
    const before = held[at - 1];
    if (before && before.offset + before.bytes.length >= segment.offset + segment.bytes.length) return;
    held.splice(at, 0, segment);
    this.heldBytes += segment.bytes.length;
    // The furthest goes first, so that repairs always find room.
    while (this.heldBytes > MAX_HELD_BYTES || held.length > MAX_HELD_SEGMENTS) {
      this.heldBytes -= (held.pop() as Segment).bytes.length;
    }
  }

  private take(offset: number, bytes: Buffer): void {
    const known = this.next - offset;
    if (known >= bytes.length) return;
    this.next = offset + bytes.length;
    this.joiner.feed(bytes, known);
  }

  private drain(nowMs: number): void {
    for (let first = this.held[0]; first && first.offset <= this.next; first = this.held[0]) {
      this.held.shift();
      this.heldBytes -= first.bytes.length;
      this.take(first.offset, first.bytes);
    }
    this.waitingSinceMs = nowMs;
    this.failures = 0;
    if (!this.hasGap) this.askAtMs = undefined;
  }
}
