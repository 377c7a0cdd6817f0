// CRC-32, by Node's own code where it has one. `seed` is the checksum of the bytes before.
import zlib from "node:zlib";
import portable from "crc-32";

const native: ((bytes: Uint8Array, seed: number) => number) | undefined = zlib.crc32;

export function crc32(bytes: Uint8Array, seed = 0): number {
  // zlib answers 0, not the seed, for a view with no memory behind it.
  if (bytes.length === 0) return seed;
  return native ? native(bytes, seed) : portable.buf(bytes, seed | 0) >>> 0;
}
