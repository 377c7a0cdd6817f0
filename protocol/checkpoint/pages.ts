// How a checkpoint travels to a host that is behind, or into a backup: in pages, asked for one at a time.
import { ownCopy, type Reader, type Writer } from "../../core/bytes.js";
import { DIGEST_BYTES } from "../../core/digest.js";
import { KiB } from "../../core/limits.js";
import { Image, type PinnedImage, toggleRecord } from "./image.js";

const PAGE_BYTES = 256 * KiB;
const PAGE_RECORDS = 1000;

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
