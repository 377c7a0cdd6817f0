import { createHash } from "node:crypto";

export const DIGEST_BYTES = 16;

/** SHA-256 cut to 128 bits: it has to tell accidents apart, not withstand a host that holds the key. */
export function digest(...pieces: readonly (Uint8Array | string)[]): Buffer {
  const hash = createHash("sha256");
  for (const piece of pieces) hash.update(piece);
  return hash.digest().subarray(0, DIGEST_BYTES);
}

/** Built from the parts' own digests, so that a kernel can check a large state a part at a time. */
export function stateDigest(partDigests: readonly Buffer[]): Buffer {
  return partDigests.length === 1 ? (partDigests[0] as Buffer) : digest(...partDigests);
}
