import { MAX_MESSAGE_BYTES } from "../core/limits.js";
import { PREFIX_BYTES } from "./out-stream.js";

export interface MessageSink {
  onMessage(message: Buffer): void;
  onOversize(): void;
}

/** Turns a stream's bytes, in order, back into messages. */
export class Joiner {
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
