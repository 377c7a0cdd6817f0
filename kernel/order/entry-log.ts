// The log in memory: the entries since the last trim, and the changes of membership among them.
import type { Reader, Writer } from "../../core/bytes.js";
import { invariant } from "../../core/errors.js";
import { bodyOf, Kind, kindOf, type LogEntry, type Tip } from "./entry.js";
import { type Membership, readMembership, writeMembership } from "./membership.js";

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
    const change = kindOf(entry.message) === Kind.membership ? readMembership(bodyOf(entry.message)) : undefined;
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
