// Finds an object by the bytes that a call starts with, its type and key, without decoding or copying them.
import { Writer } from "../../core/bytes.js";
import type { ObjectRecord } from "./object-record.js";

interface Slot {
  /** One character a byte. */
  readonly address: string;
  readonly object: ObjectRecord;
  readonly next: Slot | undefined;
}

export class Addresses {
  private readonly slots = new Map<number, Slot>();

  add(object: ObjectRecord): void {
    const bytes = encode(object.identity.type, object.identity.key);
    const key = hash(bytes, 0, bytes.length);
    this.slots.set(key, { address: bytes.toString("latin1"), object, next: this.slots.get(key) });
  }

  delete(object: ObjectRecord): void {
    const bytes = encode(object.identity.type, object.identity.key);
    const key = hash(bytes, 0, bytes.length);
    let rest: Slot | undefined;
    for (let slot = this.slots.get(key); slot; slot = slot.next)
      if (slot.object !== object) rest = { ...slot, next: rest };
    if (rest) this.slots.set(key, rest);
    else this.slots.delete(key);
  }

  at(bytes: Buffer, start: number, end: number): ObjectRecord | undefined {
    for (let slot = this.slots.get(hash(bytes, start, end)); slot; slot = slot.next) {
      const { address } = slot;
      let same = address.length === end - start;
      for (let i = start; same && i < end; i++) same = bytes[i] === address.charCodeAt(i - start);
      if (same) return slot.object;
    }
    return undefined;
  }

  named(type: string, key: string): ObjectRecord | undefined {
    const bytes = encode(type, key);
    return this.at(bytes, 0, bytes.length);
  }
}

const encode = (type: string, key: string): Buffer => new Writer().string(type).string(key).finish();

/** FNV-1a. */
function hash(bytes: Buffer, start: number, end: number): number {
  let sum = 0x811c9dc5 | 0;
  for (let i = start; i < end; i++) sum = Math.imul(sum ^ (bytes[i] as number), 0x01000193);
  return sum;
}
