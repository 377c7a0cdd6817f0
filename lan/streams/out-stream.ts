// The sending end of a stream: messages laid end to end, from which any range of bytes can be cut.
import type { Writer } from "../../core/bytes.js";
import { MiB } from "../../core/limits.js";
import { type StreamId, writeSegmentHead } from "../frames/sections.js";
import { MAX_WINDOW_FRAMES, type Window } from "./flow-control.js";

/** Each message is preceded by its length, little-endian. */
export const PREFIX_BYTES = 4;
const MAX_BACKLOG_BYTES = 32 * MiB;
const MAX_MESSAGES = 1 << 19;

interface Entry {
  readonly from: number;
  readonly to: number;
  message: Buffer | undefined;
}

export class OutStream {
  /** The first byte still held. Always between two messages. */
  start = 0;
  /** The first byte never sent. */
  sent = 0;
  end = 0;

  private entries: Entry[] = [];
  private head = 0;
  // Where the latest frames ended and when they were first sent, in ring buffers.
  private readonly frameEnds: number[] = [];
  private readonly frameTimesMs: number[] = [];
  private frameCount = 0;

  constructor(readonly id: StreamId) {}

  get backlogBytes(): number {
    return this.end - this.sent;
  }

  /** The start of the first message that is not wholly sent. */
  get boundary(): number {
    return this.entries[this.indexAt(this.sent)]?.from ?? this.end;
  }

  get crowded(): boolean {
    return this.entries.length - this.head > MAX_MESSAGES / 2;
  }

  /** False if there is no room for the message. */
  push(message: Buffer): boolean {
    const to = this.end + PREFIX_BYTES + message.length;
    if (to - this.sent > MAX_BACKLOG_BYTES || this.entries.length - this.head >= MAX_MESSAGES) return false;
    this.entries.push({ from: this.end, to, message });
    this.end = to;
    return true;
  }

  hasRoom(acked: number, window: Window): boolean {
    if (this.sent - acked >= window.bytes) return false;
    const oldest = this.frameCount - window.frames;
    return oldest < 0 || (this.frameEnds[oldest % MAX_WINDOW_FRAMES] as number) <= acked;
  }

  /** Writes a segment of bytes that have not been sent before. */
  writeNext(writer: Writer, maxBytes: number, nowMs: number): void {
    const to = Math.min(this.end, this.sent + maxBytes);
    this.write(writer, this.sent, to);
    this.sent = to;
    const slot = this.frameCount++ % MAX_WINDOW_FRAMES;
    this.frameEnds[slot] = to;
    this.frameTimesMs[slot] = nowMs;
  }

  write(writer: Writer, from: number, to: number): void {
    writeSegmentHead(writer, this.id, from, to);
    let at = from;
    for (let index = this.indexAt(from); at < to; index++) {
      const entry = this.entries[index] as Entry;
      const message = entry.message as Buffer;
      const bodyAt = entry.from + PREFIX_BYTES;
      for (; at < bodyAt && at < to; at++) writer.u8((message.length >>> (8 * (at - entry.from))) & 0xff);
      const stop = Math.min(to, entry.to);
      if (at < stop) writer.raw(stop - at === message.length ? message : message.subarray(at - bodyAt, stop - bodyAt));
      at = stop;
    }
  }

  /** When the frame that ended at `offset` went out, if it is recent. */
  sentAtMs(offset: number): number | undefined {
    for (let frame = this.frameCount - 1; frame >= Math.max(0, this.frameCount - MAX_WINDOW_FRAMES); frame--) {
      const end = this.frameEnds[frame % MAX_WINDOW_FRAMES] as number;
      if (end <= offset) return end === offset ? this.frameTimesMs[frame % MAX_WINDOW_FRAMES] : undefined;
    }
    return undefined;
  }

  /** Lets go of the messages that end at or before `offset`. */
  release(offset: number): void {
    for (let entry = this.entries[this.head]; entry && entry.to <= offset; entry = this.entries[++this.head]) {
      entry.message = undefined;
      this.start = entry.to;
    }
    if (this.head >= 64 && this.head * 2 >= this.entries.length) {
      this.entries = this.entries.slice(this.head);
      this.head = 0;
    }
  }

  /** Lets go of everything. Offsets go on, so a receiver that returns is told to skip. Counts the unsent messages. */
  clear(): number {
    const unsent = this.entries.length - this.indexAt(this.sent);
    this.entries = [];
    this.head = 0;
    this.start = this.sent = this.end;
    return unsent;
  }

  private indexAt(offset: number): number {
    let low = this.head;
    let high = this.entries.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.entries[middle] as Entry).to <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
