// This host's cumulative checksum at each of the last positions, to compare with those that other hosts send.
import { Malformed } from "../../core/errors.js";

const LENGTH = 4096;

export class ChecksumHistory {
  position = 0;
  checksum = 0;
  private readonly ring = Buffer.alloc(LENGTH * 4);

  record(checksum: number): void {
    this.checksum = checksum;
    this.ring.writeUInt32LE(checksum, (++this.position % LENGTH) * 4);
  }

  /** Undefined for a position that is ahead, or too far behind. */
  at(position: number): number | undefined {
    if (position > this.position || position <= this.position - LENGTH) return undefined;
    return this.ring.readUInt32LE((position % LENGTH) * 4);
  }

  get bytes(): Buffer {
    return this.ring;
  }

  load(position: number, ring: Buffer): void {
    if (ring.length !== this.ring.length) throw new Malformed("the checksum history has the wrong length");
    ring.copy(this.ring);
    this.position = position;
    this.checksum = this.at(position) as number;
  }
}
