// The log in memory, and its entries. Each holds a message with a CRC from the host that submitted it.
import { Reader, Writer } from "../../core/bytes.js";
import { crc32 } from "../../core/crc.js";
import { invariant } from "../../core/errors.js";
import type { Stamp } from "../../lan/types.js";
import { type Membership, readMembership, writeMembership } from "./membership.js";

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
export const EntryKind = { noop: 0, membership: 1, join: 2, commands: 3, timeReset: 4 } as const;
export type EntryKind = (typeof EntryKind)[keyof typeof EntryKind];

const CRC_BYTES = 4;

export function makeMessage(kind: EntryKind, capacity: number, write: (writer: Writer) => void): Buffer {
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

/** What stands in for the entries that were trimmed. All of them are committed. */
export interface LogBase extends Tip {
  readonly timeMs: number;
  readonly membership: Membership;
}

export function writeBase(writer: Writer, base: LogBase): void {
  writeMembership(writer.uint(base.position).uint(base.term).uint(base.timeMs), base.membership);
}

export function readBase(r: Reader): LogBase {
  return { position: r.uint(), term: r.uint(), timeMs: r.uint(), membership: readMembership(r) };
}

export class EntryLog {
  private entries: LogEntry[] = [];
  private changes: { readonly position: number; readonly membership: Membership }[] = [];
  bytes = 0;

  constructor(public base: LogBase) {}

  get last(): number {
    return this.base.position + this.entries.length;
  }

  get tip(): LogEntry | LogBase {
    return this.entries.at(-1) ?? this.base;
  }

  /** The newest in the log, committed or not, as Raft requires. */
  get membership(): Membership {
    return (this.changes.at(-1) ?? this.base).membership;
  }

  get membershipPosition(): number {
    return (this.changes.at(-1) ?? this.base).position;
  }

  /** The entry that made the newest membership, or the base. */
  get lastChange(): Tip {
    const position = this.membershipPosition;
    return { position, term: this.termAt(position) as number };
  }

  entry(position: number): LogEntry {
    const entry = this.entries[position - this.base.position - 1];
    invariant(entry, "the log holds the entry asked for");
    return entry;
  }

  termAt(position: number): number | undefined {
    if (position <= this.base.position) return position === this.base.position ? this.base.term : undefined;
    return position > this.last ? undefined : this.entry(position).term;
  }

  /** Adds an entry, in place of any at or after its position. */
  put(entry: LogEntry): void {
    invariant(entry.position > this.base.position && entry.position <= this.last + 1, "the log has no holes");
    const change = kindOf(entry.message) === EntryKind.membership ? readMembership(bodyOf(entry.message)) : undefined;
    this.cutAfter(entry.position - 1);
    this.entries.push(entry);
    this.bytes += entry.message.length;
    if (change) this.changes.push({ position: entry.position, membership: change });
  }

  cutAfter(position: number): void {
    if (position >= this.last) return;
    for (const entry of this.entries.splice(position - this.base.position)) this.bytes -= entry.message.length;
    this.changes = this.changes.filter((change) => change.position <= position);
  }

  trimThrough(position: number): void {
    const { term, timeMs } = this.entry(position);
    const { membership } = this.changes.findLast((change) => change.position <= position) ?? this.base;
    for (const entry of this.entries.splice(0, position - this.base.position)) this.bytes -= entry.message.length;
    this.changes = this.changes.filter((change) => change.position > position);
    this.base = { position, term, timeMs, membership };
  }

  reset(base: LogBase): void {
    this.cutAfter(this.base.position);
    this.base = base;
  }
}
