// The format of the log's files. A segment is a run of records, each a header and then the message.
import type { Writer } from "../../core/bytes.js";
import { crc32 } from "../../core/crc.js";
import { isIntact, type LogEntry } from "../order/entry-log.js";

// mark | header CRC u32 | length u32 | message CRC u32 | position u48 | term u48 | previous term u48 | time u48
// The mark is "IDPL" for the first record of a write, and "IDP+" for the others.
const MAGIC = Buffer.from("IDP");
const Mark = { first: 0x4c, further: 0x2b } as const;
export const HEADER_BYTES = 40;

export interface LogRecord {
  readonly entry: LogEntry;
  readonly previousTerm: number;
}

interface FoundRecord extends LogRecord {
  /** False if only the header survived. */
  readonly intact: boolean;
  /** All that stands before it was on disk when it was written. */
  readonly startsWrite: boolean;
}

const header = Buffer.alloc(HEADER_BYTES);
const checkedPart = header.subarray(8);
MAGIC.copy(header);

/** `writer` gathers one write. */
export function writeRecord(writer: Writer, entry: LogEntry, previousTerm: number): void {
  header[3] = writer.length === 0 ? Mark.first : Mark.further;
  header.writeUInt32LE(entry.message.length, 8);
  header.writeUInt32LE(entry.message.readUInt32LE(0), 12);
  header.writeUIntLE(entry.position, 16, 6);
  header.writeUIntLE(entry.term, 22, 6);
  header.writeUIntLE(previousTerm, 28, 6);
  header.writeUIntLE(entry.timeMs, 34, 6);
  header.writeUInt32LE(crc32(checkedPart), 4);
  writer.raw(header).raw(entry.message);
}

function isHeader(bytes: Buffer, at: number): boolean {
  if (bytes.compare(MAGIC, 0, 3, at, at + 3) !== 0) return false;
  if (bytes[at + 3] !== Mark.first && bytes[at + 3] !== Mark.further) return false;
  return bytes.readUInt32LE(at + 4) === crc32(bytes.subarray(at + 8, at + HEADER_BYTES));
}

/**
 * Yields the records, and "unreadable" for each stretch that is none. A record that the file's end cuts short is
 * passed over in silence: its write never finished, so it was never acknowledged.
 */
export function* readSegment(bytes: Buffer): Generator<FoundRecord | "unreadable"> {
  let at = 0;
  while (at + HEADER_BYTES <= bytes.length) {
    if (!isHeader(bytes, at)) {
      yield "unreadable";
      at = bytes.indexOf(MAGIC, at + 1);
      if (at < 0) return;
      continue;
    }
    const end = at + HEADER_BYTES + bytes.readUInt32LE(at + 8);
    if (end > bytes.length) return;
    const field = (offset: number): number => bytes.readUIntLE(at + offset, 6);
    const message = bytes.subarray(at + HEADER_BYTES, end);
    const intact = isIntact(message) && message.readUInt32LE(0) === bytes.readUInt32LE(at + 12);
    yield {
      entry: { position: field(16), term: field(22), timeMs: field(34), message },
      previousTerm: field(28),
      intact,
      startsWrite: bytes[at + 3] === Mark.first,
    };
    at = end;
  }
}
