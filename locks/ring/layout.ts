// Hashes hosts and names on one ring, to give each name two managers: its owner, and a standby called its sub.
import { crc32 } from "../../core/crc.js";
import { mix } from "../../core/random.js";

/** With one place for each host, as in the paper, some would manage three times their share. */
const PLACES_A_HOST = 256;

export class Layout {
  private readonly places: { readonly hash: number; readonly host: number }[];

  constructor(readonly hosts: readonly number[]) {
    const placesOf = (host: number) =>
      Array.from({ length: PLACES_A_HOST }, (_, index) => ({ hash: mix(host, index) >>> 0, host }));
    this.places = hosts.flatMap(placesOf).sort((a, b) => a.hash - b.hash || a.host - b.host);
  }

  /** The owner, then the next other host, if there is one. */
  managersOf(name: string): number[] {
    const { places } = this;
    const hash = mix(crc32(Buffer.from(name)), 0) >>> 0;
    let low = 0;
    for (let high = places.length; low < high; ) {
      const middle = (low + high) >> 1;
      if ((places[middle]?.hash as number) < hash) low = middle + 1;
      else high = middle;
    }
    const managers: number[] = [];
    for (let at = low; managers.length < Math.min(2, this.hosts.length); at++) {
      const host = places[at % places.length]?.host as number;
      if (host !== managers[0]) managers.push(host);
    }
    return managers;
  }
}
