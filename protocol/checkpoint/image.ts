// What a backup or a checkpoint holds: the cluster's state at one position, as records. Equal on every healthy host.
import { ownCopy, type Reader, Writer } from "../../core/bytes.js";
import { DIGEST_BYTES, sha256 } from "../../core/digest.js";
import { KiB } from "../../core/limits.js";

const PAGE_BYTES = 256 * KiB;
const PAGE_RECORDS = 1000;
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

/** An image travels to a host that is behind, or into a backup, in pages that are asked for one at a time. */
export function writePage(writer: Writer, image: PinnedImage, first: number): Writer {
  writer.uint(image.position).raw(image.digest).uint(image.keys.length).uint(first);
  const end = Math.min(image.keys.length, first + PAGE_RECORDS);
  for (let index = first; index < end && writer.length < PAGE_BYTES; index++) {
    writer.string(image.keys[index] as string).bytes(image.values[index] as Buffer);
  }
  return writer;
}

/** Puts an image together from its pages, and checks it against the digest that a quorum vouched for. */
export class ImageAssembly {
  readonly image = new Image();
  /** The index of the next record to ask for. */
  next = 0;
  private vouched: Buffer | undefined;

  /** "stale" is a page that was not asked for, or not any more. "wrong" ends the assembly. */
  take(r: Reader): "more" | "whole" | "stale" | "wrong" {
    const { image } = this;
    const [position, digest, count, first] = [r.uint(), r.raw(DIGEST_BYTES), r.uint(), r.uint()];
    if (first !== this.next || (this.vouched && position !== image.position)) return "stale";
    image.position = position;
    this.vouched ??= ownCopy(digest);
    for (; r.more; this.next++) {
      const [key, value] = [r.string(), ownCopy(r.bytes())];
      image.set(key, value);
      toggleRecord(image.digest, key, value);
    }
    if (this.next < count) return "more";
    return image.digest.equals(this.vouched) ? "whole" : "wrong";
  }
}
