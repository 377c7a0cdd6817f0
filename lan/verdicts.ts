import { Reader, Writer } from "../core/bytes.js";
import { Malformed } from "../core/errors.js";
import { MAX_HOSTS } from "../core/limits.js";

// A verdict is one byte: these four bits for each LAN.
export const HEARD = 1;
export const HEARD_IN_GROUP = 2;
export const SMALL_ONLY = 4;
/** The LAN notice: bad here, and fine on the other LAN. */
export const NOTICE = 8;

export function onLan(bits: number, lan: number): number {
  return bits << (4 * lan);
}

/** Each ID is written as the step from the one before, so that 128 hosts fit a small frame whatever their IDs. */
export function writeVerdicts(verdicts: [id: number, verdict: number][]): Buffer {
  const writer = new Writer(3 * verdicts.length + 8);
  let previous = 0;
  for (const [id, verdict] of verdicts.sort((a, b) => a[0] - b[0]).slice(0, MAX_HOSTS)) {
    writer.uint(id - previous).u8(verdict);
    previous = id;
  }
  return writer.finish();
}

/** A host that is not listed is not heard. */
export function findVerdict(verdicts: Buffer, hostId: number): number {
  const reader = new Reader(verdicts);
  try {
    for (let id = 0; id < hostId && reader.more; ) {
      id += reader.uint();
      const verdict = reader.u8();
      if (id === hostId) return verdict;
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
  }
  return 0;
}
