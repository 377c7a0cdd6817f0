// An entry of the log, and the message inside it, which carries a CRC from the host that submitted it.
import { Reader, Writer } from "../../core/bytes.js";
import { crc32 } from "../../core/crc.js";
import type { Stamp } from "../../lan/types.js";

export interface LogEntry {
  readonly position: number;
  readonly term: number;
  /** The cluster's time of day. It runs backwards only at a "timeReset". */
  readonly timeMs: number;
  /** As its origin made it: CRC, kind, then the rest. */
  readonly message: Buffer;
}

/** The last entry of a log, for telling which of two logs is more up to date. */
export interface Tip {
  readonly position: number;
  readonly term: number;
}

export const writeTip = (writer: Writer, tip: Tip): Writer => writer.uint(tip.position).uint(tip.term);
export const readTip = (r: Reader): Tip => ({ position: r.uint(), term: r.uint() });

export function isBehind(a: Tip, b: Tip): boolean {
  return a.term < b.term || (a.term === b.term && a.position < b.position);
}

/** "join" and "commands" come from an origin's outbox. The others are the sequencer's own. */
export const Kind = { noop: 0, membership: 1, join: 2, commands: 3, timeReset: 4 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

const CRC_BYTES = 4;

export function makeMessage(kind: Kind, capacity: number, write: (writer: Writer) => void): Buffer {
  const writer = new Writer(capacity + CRC_BYTES + 1).u32(0).u8(kind);
  write(writer);
  const message = writer.finish();
  message.writeUInt32LE(crc32(message.subarray(CRC_BYTES)));
  return message;
}

/** Whether the message is still what its origin made. */
export function isIntact(message: Buffer): boolean {
  return message.length > CRC_BYTES && message.readUInt32LE(0) === crc32(message.subarray(CRC_BYTES));
}

export function kindOf(message: Buffer): number | undefined {
  return message[CRC_BYTES];
}

export function bodyOf(message: Buffer): Reader {
  return new Reader(message, CRC_BYTES + 1);
}

/** Who submitted a message, and what that host had delivered when it did. */
export interface Origin extends Stamp {
  readonly host: number;
  readonly boot: number;
  /** Counts the messages of one boot, so that each takes effect once and in order. */
  readonly serial: number;
}

export function writeOrigin(writer: Writer, origin: Origin): Writer {
  return writer.uint(origin.host).uint(origin.boot).uint(origin.serial).uint(origin.position).u32(origin.checksum);
}

export function readOrigin(r: Reader): Origin {
  return { host: r.uint(), boot: r.uint(), serial: r.uint(), position: r.uint(), checksum: r.u32() };
}
