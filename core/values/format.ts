// What the encoder and the decoder share: our MessagePack extensions, and the constructors for decoded values.
import { MAX_DEPTH } from "../limits.js";

export const Extension = {
  undefined: 0,
  map: 1,
  set: 2,
  bareObject: 3,
  utf16: 4,
  invalidDate: 5,
  reference: 6,
  view: 7,
  locked: 8,
  bigint: 0x42,
  timestamp: 0xff,
} as const;

export const Integrity = { notExtensible: 0, sealed: 1, frozen: 2 } as const;

/** Leaves room for the deepest value inside the deepest structure of the object's own. */
export const MAX_STATE_DEPTH = 2 * MAX_DEPTH;

/** Makes the containers of decoded values, so that `instanceof` works for the code that gets them. */
export interface Realm {
  object(): Record<string, unknown>;
  array(): unknown[];
  map(): Map<unknown, unknown>;
  set(): Set<unknown>;
  date(timeMs: number): Date;
  bytes(length: number): Uint8Array;
  view(buffer: ArrayBufferLike, offset: number, length: number): Uint8Array;
}

export const ownRealm: Realm = {
  object: () => ({}),
  array: () => [],
  map: () => new Map(),
  set: () => new Set(),
  date: (timeMs) => new Date(timeMs),
  bytes: (length) => new Uint8Array(length),
  view: (buffer, offset, length) => new Uint8Array(buffer, offset, length),
};

/** Sets an own property even where assignment would not: `__proto__`, or a name with a setter. */
export function defineField(target: object, name: string, value: unknown): void {
  Object.defineProperty(target, name, { value, writable: true, enumerable: true, configurable: true });
}
