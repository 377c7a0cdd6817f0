// Encodes an object's state, which is some of its fields. Unlike a value it keeps all that a method could observe:
// which parts are the same object, which byte arrays share memory, and what is frozen.
import { types } from "node:util";
import { IdpsError, Malformed } from "../errors.js";
import { MAX_STATE_BYTES } from "../limits.js";
import { BadValue, propertyStep } from "./bad-value.js";
import { Decoder } from "./decoder.js";
import { Encoder } from "./encoder.js";
import { Extension, Integrity, MAX_STATE_DEPTH, ownRealm, type Realm } from "./format.js";
import { isGetter, kindOf } from "./kinds.js";
import { Packer, SizeCounter } from "./packer.js";

/** The most entries that a Map holds in V8. */
const MAX_OBJECTS = 2 ** 24 - 2;

class StateEncoder extends Encoder {
  /** Objects by the order in which they were met. An ArrayBuffer stands for a byte array over the whole of it. */
  readonly seen = new Map<object, number>();
  private count = 0;

  constructor(out: Packer) {
    super(out, MAX_STATE_DEPTH);
  }

  fields(owner: object, names: readonly string[]): this {
    let name = "";
    try {
      this.out.mapHead(names.length);
      for (name of names) {
        this.out.string(name);
        this.value(this.property(owner, name), 0);
        this.out.expect(0);
      }
    } catch (error) {
      throw error instanceof BadValue ? error.toError(`this${propertyStep(name)}`) : error;
    }
    return this;
  }

  protected override property(owner: object, key: string): unknown {
    if (isGetter(owner, key)) throw BadValue.unsupported("a getter");
    return (owner as Record<string, unknown>)[key];
  }

  protected object(value: object, depth: number): void {
    const index = this.seen.get(value);
    if (index !== undefined) {
      this.out.reference(index);
      return;
    }
    if (this.seen.size >= MAX_OBJECTS) throw BadValue.tooLarge(MAX_STATE_BYTES);
    if (types.isProxy(value)) throw BadValue.unsupported("a Proxy or a stub");
    const kind = kindOf(value);
    const locked = Object.isExtensible(value) ? undefined : this.out.open(Extension.locked);
    if (locked !== undefined) {
      this.out.number(
        Object.isFrozen(value) ? Integrity.frozen : Object.isSealed(value) ? Integrity.sealed : Integrity.notExtensible,
      );
    }
    this.seen.set(value, this.count++);
    if (kind === "bytes") this.bytes(value as Uint8Array);
    else this.contents(value, depth, kind);
    if (locked !== undefined) this.out.close(locked);
  }

  private bytes(bytes: Uint8Array): void {
    const { buffer } = bytes;
    const whole = this.seen.get(buffer);
    if (whole === undefined && bytes.length === buffer.byteLength) {
      this.seen.set(buffer, this.count - 1);
      this.out.binary(bytes);
      return;
    }
    const start = this.out.open(Extension.view);
    this.out.number(bytes.byteOffset);
    this.out.number(bytes.length);
    if (whole === undefined) {
      this.seen.set(buffer, this.count++);
      this.out.binary(new Uint8Array(buffer));
    } else this.out.reference(whole);
    this.out.close(start);
  }
}

/** Throws IdpsError BAD_VALUE or TOO_LARGE, with a path that starts at `this`. */
export function encodeState(owner: object, names: readonly string[]): Buffer {
  const out = new Packer(Buffer.allocUnsafe(256), MAX_STATE_BYTES);
  new StateEncoder(out).fields(owner, names);
  return out.view();
}

export interface StateSize {
  /** No less than `encodeState` would give. */
  readonly bytes: number;
  readonly nodes: number;
  readonly objects: ReadonlyMap<object, unknown>;
}

function tally(owner: object, names: readonly string[], exact: boolean): StateSize {
  const out = new SizeCounter(MAX_STATE_BYTES, exact);
  const { nodes, seen } = new StateEncoder(out).fields(owner, names);
  return { bytes: out.length, nodes, objects: seen };
}

/** Throws just what `encodeState` would, but copies nothing, and reads strings only when near the limit. */
export function measureState(owner: object, names: readonly string[]): StateSize {
  try {
    return tally(owner, names, false);
  } catch (error) {
    if (error instanceof IdpsError && error.code === "TOO_LARGE") return tally(owner, names, true);
    throw error;
  }
}

export function decodeState(bytes: Uint8Array, realm: Realm = ownRealm): Map<string, unknown> {
  const decoder = new Decoder(bytes, realm, MAX_STATE_DEPTH, []);
  const fields = new Map<string, unknown>();
  for (let left = decoder.mapHead(); left > 0; left--) {
    const name = decoder.key();
    if (fields.has(name)) throw new Malformed("a field is given twice");
    fields.set(name, decoder.value(0));
  }
  return decoder.end(fields);
}
