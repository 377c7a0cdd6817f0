// What a backup or a checkpoint holds: the cluster's state at one position, as records. Equal on every healthy host.
import { Writer } from "../../core/bytes.js";
import { DIGEST_BYTES, sha256 } from "../../core/digest.js";

const scratch = new Writer(4096);

/** Changed records by key. Undefined stands for one that is gone. */
export type Delta = Map<string, Buffer | undefined>;

/** Adds a record to a digest, or takes it out again. XOR makes a checkpoint's digest cost only what changed. */
export function toggleRecord(sum: Buffer, key: string, value: Buffer): void {
  scratch.length = 0;
  const hash = sha256(scratch.string(key).raw(value).finish());
  for (let i = 0; i < DIGEST_BYTES; i++) sum[i] = (sum[i] as number) ^ hash.charCodeAt(i);
}

export class Image {
  readonly records = new Map<string, Buffer>();
  position = 0;
  digest: Buffer = Buffer.alloc(DIGEST_BYTES);
  /** About what the records take in a file. */
  bytes = 0;

  set(key: string, value: Buffer | undefined): void {
    const old = this.records.get(key);
    const overhead = key.length + 10;
    this.bytes += (value ? value.length + overhead : 0) - (old ? old.length + overhead : 0);
    if (value) this.records.set(key, value);
    else this.records.delete(key);
  }

  apply(checkpoint: Checkpoint): void {
    for (const [key, value] of checkpoint.delta) this.set(key, value);
    this.position = checkpoint.position;
    this.digest = checkpoint.digest;
  }

  /** A view that later checkpoints do not change. Records are never written to, so only the list is copied. */
  pin(): PinnedImage {
    const { position, digest, records } = this;
    return { position, digest, keys: [...records.keys()], values: [...records.values()] };
  }
}

export interface PinnedImage {
  readonly position: number;
  readonly digest: Buffer;
  readonly keys: readonly string[];
  readonly values: readonly Buffer[];
}

/** What changed since the checkpoint before. */
export interface Checkpoint {
  readonly position: number;
  /** Of the whole state. */
  readonly digest: Buffer;
  readonly delta: Delta;
}
