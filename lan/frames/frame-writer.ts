// Builds, seals and sends this host's frames, one at a time.
import { Writer } from "../../core/bytes.js";
import type { Address } from "../../core/cluster.js";
import type { EndpointContext } from "../endpoint-context.js";
import type { FrameCipher } from "../types.js";
import { ANY_BOOT, COUNTER_AT, COUNTER_BYTES, HEADER_BYTES, makeHeader, SEAL_BYTES } from "./header.js";
import { EVERYONE, writePreamble } from "./sections.js";

export class FrameWriter {
  /** Lowered while some peer can be reached by small frames only. */
  frameBytes: number;

  // Both are used for every frame: sealing copies them.
  private readonly body: Writer;
  private readonly header: Buffer;
  private readonly cipher: FrameCipher;
  private readonly zeros: Buffer;
  private counter = 0;

  constructor(private readonly context: EndpointContext) {
    const { clusterId, self, boot, suite } = context.options;
    this.frameBytes = context.fullFrameBytes;
    this.body = new Writer(this.frameBytes);
    this.zeros = Buffer.alloc(this.frameBytes);
    this.header = makeHeader(clusterId, self.id, boot);
    this.cipher = suite(self.id, boot);
  }

  get bodyBytes(): number {
    return this.frameBytes - HEADER_BYTES - SEAL_BYTES;
  }

  get roomBytes(): number {
    return this.bodyBytes - this.body.length;
  }

  /** A frame names its receiver, so that a recording of it is no use against another host or boot. */
  begin(to = EVERYONE, toBoot = ANY_BOOT): Writer {
    this.body.length = 0;
    writePreamble(this.body, this.context.options.listener.stamp(), to, toBoot);
    return this.body;
  }

  padToFullSize(): void {
    this.body.raw(this.zeros.subarray(HEADER_BYTES + SEAL_BYTES + this.body.length));
  }

  seal(): Buffer {
    this.header.writeUIntLE(++this.counter, COUNTER_AT, COUNTER_BYTES);
    this.context.counters.framesSent++;
    return this.cipher.seal(this.counter, this.header, this.body.finish());
  }

  send(lan: number, to: Address | undefined, frame: Buffer): void {
    if (!to) return;
    this.count(frame);
    this.context.options.wire.send(lan, to, frame);
  }

  sendGroup(lan: number, frame: Buffer): void {
    this.count(frame);
    this.context.options.wire.sendGroup(lan, frame);
  }

  private count(frame: Buffer): void {
    this.context.counters.datagramsSent++;
    this.context.counters.bytesSent += frame.length;
  }
}
