// Short SHA-256 digests, by which hosts compare outputs and states.
import crypto from "node:crypto";

export const DIGEST_BYTES = 16;

/** From Node 20.12 on. It makes no Hash object, which is most of what a short input costs. */
const hashAtOnce: typeof crypto.hash | undefined = crypto.hash;

/** SHA-256, one character a byte. */
export function sha256(bytes: Uint8Array): string {
  return hashAtOnce
    ? hashAtOnce("sha256", bytes, "binary")
    : crypto.createHash("sha256").update(bytes).digest("binary");
}

/** SHA-256 cut to 128 bits: it has to tell accidents apart, not withstand a host that holds the key. */
export function digest(bytes: Uint8Array): Buffer {
  const hash = sha256(bytes);
  const cut = Buffer.allocUnsafe(DIGEST_BYTES);
  for (let i = 0; i < DIGEST_BYTES; i++) cut[i] = hash.charCodeAt(i);
  return cut;
}
