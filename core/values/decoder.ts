// Decodes values and states. Containers grow as their contents are read, so a false length allocates nothing.
import { isUtf8 } from "node:buffer";
import { types } from "node:util";
import { asBuffer } from "../bytes.js";
import { Malformed } from "../errors.js";
import { MAX_VALUE_BYTES } from "../limits.js";
import { defineField, Extension, Integrity, type Realm } from "./format.js";

const LOOPED_CHARS = 10;
const MAX_TIME_MS = 8.64e15;

export class Decoder {
  private readonly buffer: Buffer;

  /** `objects` collects the targets of references. Without it, the extensions that only state uses are refused. */
  constructor(
    bytes: Uint8Array,
    private readonly realm: Realm,
    private readonly maxDepth: number,
    private readonly objects: unknown[] | undefined,
    private at = 0,
  ) {
    this.buffer = asBuffer(bytes);
  }

  end<T>(value: T): T {
    if (this.at !== this.buffer.length) throw new Malformed("bytes follow the value");
    return value;
  }

  private skip(count: number): number {
    const start = this.at;
    if (count > this.buffer.length - start) throw new Malformed("value ends early");
    this.at += count;
    return start;
  }

  private byte(): number {
    return this.buffer[this.skip(1)] as number;
  }

  private uint(width: number): number {
    return this.buffer.readUIntBE(this.skip(width), width);
  }

  /** `depth` is the number of containers around the value. */
  value(depth: number): unknown {
    const tag = this.byte();
    if (tag < 0x80) return tag;
    if (tag < 0x90) return this.properties(this.realm.object(), tag & 0x0f, depth);
    if (tag < 0xa0) return this.elements(tag & 0x0f, depth);
    if (tag < 0xc0) return this.string(tag & 0x1f);
    if (tag >= 0xe0) return tag - 0x100;
    if (tag >= 0xde) return this.properties(this.realm.object(), this.uint(2 << (tag - 0xde)), depth);
    if (tag >= 0xdc) return this.elements(this.uint(2 << (tag - 0xdc)), depth);
    if (tag >= 0xd9) return this.string(this.uint(1 << (tag - 0xd9)));
    if (tag >= 0xd4) return this.extension(1 << (tag - 0xd4), depth);
    if (tag === 0xd3) return this.buffer.readBigInt64BE(this.skip(8));
    if (tag >= 0xd0) return this.buffer.readIntBE(this.skip(1 << (tag - 0xd0)), 1 << (tag - 0xd0));
    if (tag >= 0xcc && tag <= 0xce) return this.uint(1 << (tag - 0xcc));
    if (tag === 0xcb) return this.buffer.readDoubleBE(this.skip(8));
    if (tag >= 0xc7 && tag <= 0xc9) return this.extension(this.uint(1 << (tag - 0xc7)), depth);
    if (tag >= 0xc4 && tag <= 0xc6) return this.binary(this.uint(1 << (tag - 0xc4)));
    if (tag === 0xc2 || tag === 0xc3) return tag === 0xc3;
    if (tag === 0xc0) return null;
    throw new Malformed(`unknown value tag ${tag}`);
  }

  key(): string {
    const key = this.value(this.maxDepth);
    if (typeof key !== "string") throw new Malformed("a key is not a string");
    return key;
  }

  mapHead(): number {
    return this.head(0x80, 0xde);
  }

  private arrayHead(): number {
    return this.head(0x90, 0xdc);
  }

  private head(fixTag: number, tag16: number): number {
    const tag = this.byte();
    if ((tag & 0xf0) === fixTag) return tag & 0x0f;
    if (tag === tag16 || tag === tag16 + 1) return this.uint(2 << (tag - tag16));
    throw new Malformed("a container of the wrong kind");
  }

  private keep<T>(object: T): T {
    this.objects?.push(object);
    return object;
  }

  private enter(container: object, count: number, depth: number): void {
    if (depth >= this.maxDepth) throw new Malformed("value nested too deep");
    if (count > this.buffer.length - this.at) throw new Malformed("container longer than its record");
    this.keep(container);
  }

  list(): unknown[] {
    const count = this.arrayHead();
    if (count === 1) return [this.value(0)];
    const items: unknown[] = [];
    while (items.length < count) items.push(this.value(0));
    return items;
  }

  private elements(count: number, depth: number): unknown[] {
    const items = this.realm.array();
    this.enter(items, count, depth);
    for (let i = 0; i < count; i++) items[i] = this.value(depth + 1);
    return items;
  }

  private properties(owner: Record<string, unknown>, count: number, depth: number): object {
    this.enter(owner, count, depth);
    for (let i = 0; i < count; i++) {
      const key = this.key();
      if (key === "__proto__") defineField(owner, key, this.value(depth + 1));
      else owner[key] = this.value(depth + 1);
    }
    return owner;
  }

  private entries(count: number, depth: number): object {
    const map = this.realm.map();
    this.enter(map, count, depth);
    for (let i = 0; i < count; i++) map.set(this.value(depth + 1), this.value(depth + 1));
    return map;
  }

  private members(count: number, depth: number): object {
    const set = this.realm.set();
    this.enter(set, count, depth);
    for (let i = 0; i < count; i++) set.add(this.value(depth + 1));
    return set;
  }

  private string(size: number): string {
    const start = this.skip(size);
    const { buffer, at } = this;
    if (size <= LOOPED_CHARS) {
      let text = "";
      for (let i = start; i < at && (buffer[i] as number) < 0x80; i++) text += String.fromCharCode(buffer[i] as number);
      if (text.length === size) return text;
    }
    const text = buffer.toString("utf8", start, at);
    if (text.includes("\ufffd") && !isUtf8(buffer.subarray(start, at))) throw new Malformed("a string is not UTF-8");
    return text;
  }

  private binary(size: number): Uint8Array {
    const start = this.skip(size);
    const bytes = this.realm.bytes(size);
    this.buffer.copy(bytes, 0, start, this.at);
    return this.keep(bytes);
  }

  private extension(size: number, depth: number): unknown {
    const type = this.byte();
    if (size > this.buffer.length - this.at) throw new Malformed("value ends early");
    const end = this.at + size;
    const value = this.payload(type, size, depth);
    if (this.at !== end) throw new Malformed("an extension has the wrong size");
    return value;
  }

  private payload(type: number, size: number, depth: number): unknown {
    switch (type) {
      case Extension.undefined:
        this.skip(1);
        return undefined;
      case Extension.map:
        return this.entries(this.mapHead(), depth);
      case Extension.set:
        return this.members(this.arrayHead(), depth);
      case Extension.bareObject:
        return this.properties(Object.create(null), this.mapHead(), depth);
      case Extension.utf16:
        return this.buffer.toString("utf16le", this.skip(size - (size % 2)), this.at);
      case Extension.bigint:
        if (size === 0 || size > (this.objects ? 2 ** 26 : MAX_VALUE_BYTES)) throw new Malformed("bad bigint");
        return BigInt.asIntN(8 * size, BigInt(`0x${this.buffer.toString("hex", this.skip(size), this.at)}`));
      case Extension.invalidDate:
        this.skip(1);
        return this.keep(this.realm.date(Number.NaN));
      case Extension.timestamp: {
        const timeMs = this.uint(4) / 1e6 + 1000 * Number(this.buffer.readBigInt64BE(this.skip(8)));
        if (!Number.isInteger(timeMs) || Math.abs(timeMs) > MAX_TIME_MS) throw new Malformed("bad date");
        return this.keep(this.realm.date(timeMs));
      }
    }
    if (this.objects && type === Extension.reference) return this.reference(this.objects);
    if (this.objects && type === Extension.view) return this.view(this.objects);
    if (this.objects && type === Extension.locked) return this.locked(depth);
    throw new Malformed(`unknown extension ${type}`);
  }

  private reference(objects: unknown[]): unknown {
    const target = objects[this.uint(4)];
    if (target === undefined) throw new Malformed("a reference to nothing");
    return target;
  }

  /** Wrappers add no depth, so one directly inside another could recurse without end. */
  private wrapped(depth: number, mayBeView: boolean): unknown {
    const tag = this.buffer[this.at] ?? 0;
    const sizeBytes = tag >= 0xc7 && tag <= 0xc9 ? 1 << (tag - 0xc7) : tag >= 0xd4 && tag <= 0xd8 ? 0 : undefined;
    const type = sizeBytes === undefined ? undefined : this.buffer[this.at + 1 + sizeBytes];
    if (type === Extension.locked || (type === Extension.view && !mayBeView)) throw new Malformed("nested wrappers");
    return this.value(depth);
  }

  private count(): number {
    const count = this.wrapped(this.maxDepth, false);
    if (typeof count !== "number" || count >>> 0 !== count) throw new Malformed("not a count");
    return count;
  }

  private view(objects: unknown[]): Uint8Array {
    const index = objects.push(undefined) - 1;
    const offset = this.count();
    const length = this.count();
    const whole = this.wrapped(this.maxDepth, false);
    if (!types.isUint8Array(whole) || offset + length > whole.length) throw new Malformed("a view outside its bytes");
    const view = this.realm.view(whole.buffer, offset, length);
    objects[index] = view;
    return view;
  }

  private locked(depth: number): unknown {
    const lock = this.count();
    const value = this.wrapped(depth, true);
    if (lock > Integrity.frozen) throw new Malformed("unknown lock");
    if (lock === Integrity.notExtensible || types.isUint8Array(value)) return Object.preventExtensions(value);
    return lock === Integrity.sealed ? Object.seal(value) : Object.freeze(value);
  }
}
