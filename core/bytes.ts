// Writes and reads the binary records of which messages, log entries and checkpoints are made.
import { Malformed } from "./errors.js";

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Up to this many bytes, a loop beats a call into Node. */
const LOOPED_BYTES = 24;

/** What `subarray` constructs in the end, at half the cost when the memory is already known. */
const View = Reflect.get(Buffer, Symbol.species) as new (
  memory: ArrayBufferLike,
  offset: number,
  length: number,
) => Buffer;

export function sameBytes(a: Buffer, b: Buffer): boolean {
  const { length } = a;
  if (length !== b.length) return false;
  if (length > LOOPED_BYTES) return a.equals(b);
  for (let i = 0; i < length; i++) if (a[i] !== b[i]) return false;
  return true;
}

/** Views the same memory as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A copy with memory of its own, so that keeping it keeps no larger buffer alive. */
export function ownCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** Fixed-width numbers are little-endian; `uint` is a base-128 varint. */
export class Writer {
  private buffer: Buffer;
  length = 0;

  constructor(capacity = 128) {
    this.buffer = Buffer.allocUnsafe(capacity);
  }

  private reserve(count: number): void {
    if (this.length + count > this.buffer.length) this.grow(count);
  }

  private grow(count: number): void {
    const larger = Buffer.allocUnsafe(Math.max(this.buffer.length * 2, this.length + count + 64));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }

  u8(value: number): this {
    this.reserve(1);
    this.buffer[this.length++] = value;
    return this;
  }

  bool(value: boolean): this {
    return this.u8(value ? 1 : 0);
  }

  u32(value: number): this {
    this.reserve(4);
    this.length = this.buffer.writeUInt32LE(value, this.length);
    return this;
  }

  /** Any whole number from 0 to 2^53 - 1. */
  uint(value: number): this {
    this.reserve(8);
    let rest = value;
    while (rest > 0x7f) {
      this.buffer[this.length++] = (rest & 0x7f) | 0x80;
      rest = rest > 0x7fffffff ? Math.floor(rest / 128) : rest >>> 7;
    }
    this.buffer[this.length++] = rest;
    return this;
  }

  /** Bytes as they are, with no length before them. */
  raw(bytes: Uint8Array): this {
    const count = bytes.length;
    this.reserve(count);
    const { buffer, length } = this;
    if (count > LOOPED_BYTES) buffer.set(bytes, length);
    else for (let i = 0; i < count; i++) buffer[length + i] = bytes[i] as number;
    this.length += count;
    return this;
  }

  bytes(bytes: Uint8Array): this {
    return this.uint(bytes.length).raw(bytes);
  }

  private shortAscii(text: string): boolean {
    this.reserve(1 + text.length);
    const { buffer, length } = this;
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      if (unit > 0x7f) return false;
      buffer[length + 1 + i] = unit;
    }
    buffer[length] = text.length;
    this.length += 1 + text.length;
    return true;
  }

  string(text: string): this {
    if (text.length <= LOOPED_BYTES && this.shortAscii(text)) return this;
    const size = Buffer.byteLength(text);
    this.uint(size).reserve(size);
    this.length += this.buffer.write(text, this.length);
    return this;
  }

  list<T>(items: readonly T[], write: (item: T) => void): this {
    this.uint(items.length);
    for (const item of items) write(item);
    return this;
  }

  /** What has been written. It shares the writer's memory, so it changes if the writer is used again. */
  finish(): Buffer {
    return this.length === this.buffer.length ? this.buffer : this.buffer.subarray(0, this.length);
  }
}

/** Throws Malformed rather than read past the end, and copies nothing. */
export class Reader {
  private memory: ArrayBufferLike | undefined = undefined;

  constructor(
    readonly buffer: Buffer,
    public offset = 0,
  ) {}

  get more(): boolean {
    return this.offset < this.buffer.length;
  }

  /** Passes over `count` bytes and says where they start. */
  skip(count: number): number {
    const start = this.offset;
    if (count > this.buffer.length - start) throw new Malformed("record ends early");
    this.offset += count;
    return start;
  }

  u8(): number {
    if (this.offset >= this.buffer.length) throw new Malformed("record ends early");
    return this.buffer[this.offset++] as number;
  }

  bool(): boolean {
    return this.u8() !== 0;
  }

  u32(): number {
    return this.buffer.readUInt32LE(this.skip(4));
  }

  uint(): number {
    let byte = this.u8();
    if (byte < 0x80) return byte;
    let value = byte & 0x7f;
    for (let shift = 7; shift < 28; shift += 7) {
      byte = this.u8();
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    for (let scale = 2 ** 28; scale < 2 ** 53; scale *= 128) {
      byte = this.u8();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80 && value <= Number.MAX_SAFE_INTEGER) return value;
    }
    throw new Malformed("number too large");
  }

  raw(count: number): Buffer {
    this.memory ??= this.buffer.buffer;
    return new View(this.memory, this.buffer.byteOffset + this.skip(count), count);
  }

  rest(): Buffer {
    return this.raw(this.buffer.length - this.offset);
  }

  bytes(): Buffer {
    return this.raw(this.uint());
  }

  string(): string {
    return this.buffer.toString("utf8", this.skip(this.uint()), this.offset);
  }

  list<T>(read: () => T): T[] {
    const count = this.uint();
    if (count > this.buffer.length - this.offset) throw new Malformed("list longer than its record");
    const items: T[] = [];
    for (let i = 0; i < count; i++) items.push(read());
    return items;
  }
}
