// Encodes arguments, results and events. A value comes back as it went in, or is refused with the path to its fault.
import { KiB, MAX_DEPTH, MAX_VALUE_BYTES } from "../limits.js";
import { BadValue } from "./bad-value.js";
import { Decoder } from "./decoder.js";
import { TreeEncoder } from "./encoder.js";
import { ownRealm, type Realm } from "./format.js";
import { Packer } from "./packer.js";

export { defineField, ownRealm, type Realm } from "./format.js";
export { decodeState, encodeState, measureState, type StateSize } from "./state.js";

/** Taken while in use, since a getter in the value may encode another. */
let spare: Buffer | undefined;

function encode(value: unknown, isList: boolean, rootName: string, headroom: number): Buffer {
  const scratch = spare ?? Buffer.allocUnsafeSlow(16 * KiB);
  spare = undefined;
  try {
    const out = new Packer(scratch, MAX_VALUE_BYTES);
    const encoder = new TreeEncoder(out, MAX_DEPTH);
    if (isList) encoder.elements(value as unknown[], 0);
    else encoder.value(value, 0);
    out.expect(0);
    return out.copy(headroom);
  } catch (error) {
    throw error instanceof BadValue ? error.toError(rootName) : error;
  } finally {
    spare = scratch;
  }
}

/**
 * Throws IdpsError BAD_VALUE or TOO_LARGE, with a path that starts at `rootName`.
 * The encoding follows `headroom` bytes that the caller must fill.
 */
export function encodeValue(value: unknown, rootName: string, headroom = 0): Buffer {
  return encode(value, false, rootName, headroom);
}

/** As `encodeValue` for an array, but the array itself does not count as a level of nesting. */
export function encodeList(items: readonly unknown[], rootName: string, headroom = 0): Buffer {
  return encode(items, true, rootName, headroom);
}

/** Reads from `offset` to the end. Throws only Malformed. The value shares no memory with `bytes`. */
export function decodeValue(bytes: Uint8Array, realm: Realm = ownRealm, offset = 0): unknown {
  const decoder = new Decoder(bytes, realm, MAX_DEPTH, undefined, offset);
  return decoder.end(decoder.value(0));
}

/** The items belong to `realm`, and the list itself to ours. */
export function decodeList(bytes: Uint8Array, realm: Realm = ownRealm, offset = 0): unknown[] {
  const decoder = new Decoder(bytes, realm, MAX_DEPTH, undefined, offset);
  return decoder.end(decoder.list());
}
