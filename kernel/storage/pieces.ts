// Stores a large record of a checkpoint as KEY, KEY+1, KEY+2 and so on, so that each piece fits a page and a message.
import { KiB, MiB } from "../../core/limits.js";
import type { RecordSink } from "../../objects/directory/record-map.js";

/** A little more than a part of a state, so that those are stored as they are. */
const PIECE_BYTES = MiB + KiB;

export function inPieces(sink: RecordSink): RecordSink {
  return {
    has: (key) => sink.has(key),
    set(key, value) {
      const length = value?.length ?? 0;
      sink.set(key, length > PIECE_BYTES ? value?.subarray(0, PIECE_BYTES) : value);
      for (let index = 1; index * PIECE_BYTES < length || sink.has(`${key}+${index}`); index++) {
        const at = index * PIECE_BYTES;
        sink.set(`${key}+${index}`, at < length ? value?.subarray(at, at + PIECE_BYTES) : undefined);
      }
    },
  };
}

export function joinPieces(stored: Iterable<readonly [string, Buffer]>): Map<string, Buffer> {
  const records = new Map(stored);
  for (const [key, first] of records) {
    if (first.length !== PIECE_BYTES || key.includes("+")) continue;
    const pieces = [first];
    for (let next = `${key}+1`; records.has(next); next = `${key}+${pieces.length}`) {
      pieces.push(records.get(next) as Buffer);
      records.delete(next);
    }
    records.set(key, Buffer.concat(pieces));
  }
  return records;
}
