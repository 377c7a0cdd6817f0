// Encrypts and authenticates frames with AES-256-GCM.
import { createCipheriv, createDecipheriv, createSecretKey, hkdfSync } from "node:crypto";
import { acceptedKeys, type Keys } from "../../core/config/keys.js";
import type { CipherSuite, FrameCipher } from "../types.js";
import { COUNTER_BYTES, FORMAT_VERSION, SEAL_BYTES } from "./header.js";

const ALGORITHM = "aes-256-gcm";
const KEY_BYTES = 32;
const NONCE_BYTES = 12;
const OPTIONS = { authTagLength: SEAL_BYTES };

/** Each boot of each sender has a key of its own, so a counter that starts anew is a safe nonce. */
export function aesSuite(clusterKey: Buffer, clusterId: string): CipherSuite {
  return (hostId, boot) => {
    const purpose = `idps frame ${FORMAT_VERSION} ${clusterId} ${hostId}`;
    const key = createSecretKey(Buffer.from(hkdfSync("sha256", clusterKey, boot, purpose, KEY_BYTES)));
    const nonce = Buffer.alloc(NONCE_BYTES);
    return {
      seal(counter, header, body) {
        nonce.writeUIntLE(counter, 0, COUNTER_BYTES);
        const cipher = createCipheriv(ALGORITHM, key, nonce, OPTIONS).setAAD(header);
        const hidden = cipher.update(body);
        cipher.final();
        return Buffer.concat([header, hidden, cipher.getAuthTag()]);
      },
      open(counter, frame, headerBytes) {
        const tagAt = frame.length - SEAL_BYTES;
        if (tagAt < headerBytes) return undefined;
        nonce.writeUIntLE(counter, 0, COUNTER_BYTES);
        const decipher = createDecipheriv(ALGORITHM, key, nonce, OPTIONS);
        decipher.setAAD(frame.subarray(0, headerBytes)).setAuthTag(frame.subarray(tagAt));
        const body = decipher.update(frame.subarray(headerBytes, tagAt));
        try {
          decipher.final();
        } catch {
          return undefined;
        }
        return body;
      },
    };
  };
}

/** Seals with the current key, and opens with any that is accepted. `keysNow` gives a new object when they have changed. */
export function changingSuite(keysNow: () => Keys, clusterId: string): CipherSuite {
  return (hostId, boot) => {
    let keys: Keys | undefined;
    /** The current key's comes first. */
    let ciphers: FrameCipher[] = [];
    const latest = (): FrameCipher[] => {
      if (keys === keysNow()) return ciphers;
      keys = keysNow();
      const inOrder = new Set([keys.current, ...acceptedKeys(keys)]);
      ciphers = [...inOrder].map((key) => aesSuite(key, clusterId)(hostId, boot));
      return ciphers;
    };
    return {
      seal: (counter, header, body) => (latest()[0] as FrameCipher).seal(counter, header, body),
      open(counter, frame, headerBytes) {
        for (const cipher of latest()) {
          const body = cipher.open(counter, frame, headerBytes);
          if (body) return body;
        }
        return undefined;
      },
    };
  };
}
