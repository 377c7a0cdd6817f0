// The receiving end of a stream: puts segments in order, finds the gaps to ask for, and gives back messages.
import { MAX_MESSAGE_BYTES } from "../../core/limits.js";
import { MAX_RANGES, type Range, type StreamId } from "../frames/sections.js";
import type { RoundTrip } from "./flow-control.js";
import { MAX_WINDOW_BYTES, type Window } from "./flow-control.js";
import { PREFIX_BYTES } from "./out-stream.js";

/** Long enough for a frame that was merely overtaken to arrive. */
const ASK_DELAY_MS = 1;
const MAX_HELD_BYTES = 2 * MAX_WINDOW_BYTES;
const MAX_HELD_SEGMENTS = 4096;

interface Segment {
  readonly offset: number;
  readonly bytes: Buffer;
}

export class InStream {
  /** The first byte not yet received in order. */
  next = 0;

  private readonly assembler: MessageAssembler;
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
    this.assembler = new MessageAssembler(sink);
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
    this.assembler.reset();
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
  suspend(): void {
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
    this.assembler.feed(bytes, known);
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

export interface MessageSink {
  onMessage(message: Buffer): void;
  onOversize(): void;
}

/** Turns a stream's bytes, in order, back into messages. */
export class MessageAssembler {
  private prefixBytes = 0;
  private length = 0;
  private filled = 0;
  /** Absent while an oversize message is passed over. */
  private partial: Buffer | undefined;

  constructor(private readonly sink: MessageSink) {}

  feed(bytes: Buffer, from: number): void {
    let at = from;
    while (at < bytes.length) {
      if (this.prefixBytes < PREFIX_BYTES) {
        this.length += (bytes[at++] as number) * 256 ** this.prefixBytes++;
        if (this.prefixBytes < PREFIX_BYTES) continue;
        if (this.length <= bytes.length - at) {
          const whole = bytes.subarray(at, at + this.length);
          at += this.length;
          this.finish(whole);
        } else if (this.length > MAX_MESSAGE_BYTES) this.sink.onOversize();
        else this.partial = Buffer.allocUnsafe(this.length);
        continue;
      }
      const count = Math.min(this.length - this.filled, bytes.length - at);
      if (this.partial) bytes.copy(this.partial, this.filled, at, at + count);
      at += count;
      this.filled += count;
      if (this.filled === this.length) this.finish(this.partial);
    }
  }

  /** The next byte starts a message. */
  reset(): void {
    this.prefixBytes = this.length = this.filled = 0;
    this.partial = undefined;
  }

  private finish(message: Buffer | undefined): void {
    this.reset();
    if (message) this.sink.onMessage(message);
  }
}
