// Writes MessagePack's primitives, each in exactly one way.

import { BadValue } from "./bad-value.js";
import { Extension } from "./format.js";

/** Below this, a loop beats a call into Node. */
const LOOPED_CHARS = 24;
/** Up to this, a string is written into three times its length rather than measured first. */
const UNMEASURED_CHARS = 1024;
const SLACK_BYTES = 4 * UNMEASURED_CHARS;
const CANONICAL_NAN = Buffer.from("7ff8000000000000", "hex");

function stringHeadBytes(size: number): number {
  return size < 32 ? 1 : size < 0x100 ? 2 : size < 0x10000 ? 3 : 5;
}

export class Packer {
  protected at = 0;

  constructor(
    protected buffer: Buffer,
    readonly limitBytes: number,
  ) {}

  get length(): number {
    return this.at;
  }

  /** What has been written, in the packer's own memory. */
  view(): Buffer {
    return this.buffer.subarray(0, this.at);
  }

  /** A copy of what has been written, after `headroom` bytes that the caller must fill. */
  copy(headroom: number): Buffer {
    const { buffer, at } = this;
    const copy = Buffer.allocUnsafe(headroom + at);
    if (at > 96) buffer.copy(copy, headroom, 0, at);
    else for (let i = 0; i < at; i++) copy[headroom + i] = buffer[i] as number;
    return copy;
  }

  /** Refuses before any work is spent on something that takes at least `count` bytes. */
  expect(count: number): void {
    if (this.length + count > this.limitBytes) throw BadValue.tooLarge(this.limitBytes);
  }

  protected reserve(count: number): void {
    if (this.at + count > this.buffer.length) this.grow(count);
  }

  protected grow(count: number): void {
    this.expect(count - SLACK_BYTES);
    const wanted = Math.max(this.buffer.length * 2, this.at + count + SLACK_BYTES);
    const larger = Buffer.allocUnsafeSlow(Math.min(wanted, this.limitBytes + SLACK_BYTES));
    this.buffer.copy(larger, 0, 0, this.at);
    this.buffer = larger;
  }

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.at++] = value;
  }

  /** A tag, then the low `width` bytes of `value`. */
  private tagged(tag: number, width: number, value: number): void {
    this.reserve(5);
    this.buffer[this.at++] = tag;
    for (let shift = 8 * (width - 1); shift >= 0; shift -= 8) this.buffer[this.at++] = value >>> shift;
  }

  /** For the families whose 8-, 16- and 32-bit forms have consecutive tags. */
  private sized(tag8: number, size: number): void {
    if (size < 0x100) this.tagged(tag8, 1, size);
    else if (size < 0x10000) this.tagged(tag8 + 1, 2, size);
    else this.tagged(tag8 + 2, 4, size);
  }

  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.at);
    this.at += bytes.length;
  }

  /** Writes again what lies between two earlier lengths. */
  repeat(start: number, end: number): void {
    this.raw(this.buffer.subarray(start, end));
  }

  number(value: number): void {
    if (value >>> 0 === value && !Object.is(value, -0)) {
      if (value < 0x80) this.byte(value);
      else this.sized(0xcc, value);
    } else if (value < 0 && (value | 0) === value) {
      if (value >= -32) this.byte(value);
      else if (value >= -0x80) this.tagged(0xd0, 1, value);
      else if (value >= -0x8000) this.tagged(0xd1, 2, value);
      else this.tagged(0xd2, 4, value);
    } else {
      this.byte(0xcb);
      this.reserve(8);
      // A NaN's other bits depend on the processor that made it.
      if (Number.isNaN(value)) this.raw(CANONICAL_NAN);
      else this.at = this.buffer.writeDoubleBE(value, this.at);
    }
  }

  bigint(value: bigint): void {
    if (BigInt.asIntN(64, value) === value) {
      this.byte(0xd3);
      this.reserve(8);
      this.at = this.buffer.writeBigInt64BE(value, this.at);
      return;
    }
    const digits = (value < 0n ? ~value : value).toString(16);
    const size = (digits.length >> 1) + (digits.length % 2 === 1 || digits >= "8" ? 1 : 0);
    this.expect(size);
    this.extension(Extension.bigint, size);
    const twosComplement = BigInt.asUintN(8 * size, value).toString(16);
    this.text(twosComplement.padStart(2 * size, "0"), size, "hex");
  }

  string(text: string): void {
    const chars = text.length;
    if (chars < LOOPED_CHARS && this.shortAscii(text)) return;
    if (chars <= UNMEASURED_CHARS && this.ascii(text)) return;
    this.expect(chars);
    if (text.isWellFormed()) {
      const size = Buffer.byteLength(text);
      this.stringHead(size);
      this.text(text, size, "utf8");
    } else {
      // UTF-8 has no way to say a lone surrogate.
      this.extension(Extension.utf16, 2 * chars);
      this.text(text, 2 * chars, "utf16le");
    }
  }

  private shortAscii(text: string): boolean {
    this.reserve(LOOPED_CHARS);
    const { buffer } = this;
    let at = this.at;
    buffer[at++] = 0xa0 | text.length;
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      if (unit > 0x7f) return false;
      buffer[at++] = unit;
    }
    this.at = at;
    return true;
  }

  private ascii(text: string): boolean {
    this.reserve(5 + 3 * text.length);
    if (this.buffer.write(text, this.at + stringHeadBytes(text.length)) !== text.length) return false;
    this.stringHead(text.length);
    this.at += text.length;
    return true;
  }

  private stringHead(size: number): void {
    if (size < 32) this.byte(0xa0 | size);
    else this.sized(0xd9, size);
  }

  protected text(text: string, size: number, encoding: BufferEncoding): void {
    this.reserve(size);
    this.at += this.buffer.write(text, this.at, size, encoding);
  }

  binary(bytes: Uint8Array): void {
    this.sized(0xc4, bytes.length);
    this.raw(bytes);
  }

  date(timeMs: number): void {
    if (Number.isNaN(timeMs)) {
      this.mark(Extension.invalidDate);
      return;
    }
    const ms = ((timeMs % 1000) + 1000) % 1000;
    this.extension(Extension.timestamp, 12);
    this.reserve(12);
    this.at = this.buffer.writeUInt32BE(ms * 1e6, this.at);
    this.at = this.buffer.writeBigInt64BE(BigInt((timeMs - ms) / 1000), this.at);
  }

  arrayHead(count: number): void {
    if (count < 16) this.byte(0x90 | count);
    else if (count < 0x10000) this.tagged(0xdc, 2, count);
    else this.tagged(0xdd, 4, count);
  }

  mapHead(count: number): void {
    if (count < 16) this.byte(0x80 | count);
    else if (count < 0x10000) this.tagged(0xde, 2, count);
    else this.tagged(0xdf, 4, count);
  }

  /** An extension whose type says everything. */
  mark(type: number): void {
    this.tagged(0xd4, 2, type << 8);
  }

  reference(index: number): void {
    this.byte(0xd6);
    this.tagged(Extension.reference, 4, index);
  }

  private extension(type: number, size: number): void {
    this.sized(0xc7, size);
    this.byte(type);
  }

  /** Starts an extension whose payload is more MessagePack. Give the answer to `close`. */
  open(type: number): number {
    this.tagged(0xc9, 4, 0);
    this.byte(type);
    return this.at;
  }

  close(start: number): void {
    this.buffer.writeUInt32BE(this.at - start, start - 5);
  }
}

const scrap = Buffer.allocUnsafeSlow(2 * SLACK_BYTES);

/** Counts what a Packer would write, and keeps none of it. */
export class SizeCounter extends Packer {
  private passed = 0;

  /** Unless `exact`, strings count as the most that they could take, which costs nothing to find out. */
  constructor(
    limitBytes: number,
    private readonly exact: boolean,
  ) {
    super(scrap, limitBytes);
  }

  override get length(): number {
    return this.passed + this.at;
  }

  protected override grow(): void {
    this.expect(0);
    this.passed += this.at;
    this.at = 0;
  }

  private pass(size: number): void {
    this.expect(size);
    this.passed += size;
  }

  override string(text: string): void {
    if (this.exact) super.string(text);
    else this.pass(6 + 3 * text.length);
  }

  protected override text(_text: string, size: number): void {
    this.pass(size);
  }

  override raw(bytes: Uint8Array): void {
    this.pass(bytes.length);
  }

  override close(): void {}
}
