// Writes the log and the hard state to disk, in order. Changes made during one write are batched into the next.
import { Writer } from "../../core/bytes.js";
import { type EntryLog, isBehind, type LogBase, type LogEntry } from "../order/entry-log.js";
import { type Disk, type DiskOp, numberedFile } from "./disk.js";
import { encodeHardState, type HardState } from "./hard-state.js";
import { type LogSegment, type Recovered, SEGMENT_PREFIX } from "./recovery.js";
import { HEADER_BYTES, writeRecord } from "./segment.js";

export class LogStore {
  readonly log: EntryLog;
  readonly hardState: HardState;
  private readonly copies: readonly string[];
  private segments: LogSegment[];
  /** The segment that takes new records. A start opens a new one, so nothing is ever written after a torn tail. */
  private open: LogSegment | undefined;
  private nextSegment: number;
  private ops: DiskOp[] = [];
  private records: Writer | undefined;
  private isDirty = true;
  private waiting: (() => void)[] = [];
  private writing = false;

  /** Without a disk, everything counts as written at once. */
  constructor(
    { log, hardState, copies, segments }: Recovered,
    private readonly disk: Disk | undefined,
  ) {
    this.log = log;
    this.hardState = hardState;
    this.copies = copies;
    this.segments = segments;
    this.nextSegment = Math.max(hardState.firstSegment, hardState.lastSegment + 1, (segments.at(-1)?.number ?? 0) + 1);
    this.removeSegments();
  }

  /** Whether every change is on disk. */
  get idle(): boolean {
    return !this.disk || !(this.writing || this.isDirty || this.records || this.ops.length > 0);
  }

  persist(change: Partial<HardState>): void {
    this.queueRecords();
    Object.assign(this.hardState, change);
    this.isDirty = true;
  }

  put(entry: LogEntry): void {
    const { log, hardState } = this;
    if (entry.position <= hardState.lastChange.position && !this.hasLostChange) {
      // The hard state must stop naming a change before it is replaced.
      log.cutAfter(entry.position - 1);
      this.persist({ lastChange: log.lastChange });
    }
    log.put(entry);
    this.queueRecord(entry);
    if (log.membershipPosition === entry.position && !this.hasLostChange) this.persist({ lastChange: log.lastChange });
  }

  /** Whether damage has taken the log back to before a change of membership. */
  get hasLostChange(): boolean {
    return isBehind(this.log.tip, this.hardState.lastChange);
  }

  private queueRecord(entry: LogEntry): void {
    if (!this.disk) return;
    this.queueHardState();
    if (!this.open) {
      this.open = { number: this.nextSegment++, through: 0 };
      this.segments.push(this.open);
    }
    this.open.through = Math.max(this.open.through, entry.position);
    this.records ??= new Writer(entry.message.length + HEADER_BYTES);
    writeRecord(this.records, entry, this.log.termAt(entry.position - 1) as number);
  }

  /** Starts a new segment, so that the ones before can go when the log is trimmed. */
  roll(): void {
    this.queueRecords();
    this.open = undefined;
  }

  trimThrough(position: number): void {
    this.log.trimThrough(position);
    this.roll();
    const firstSegment = this.segments.find((segment) => segment.through > position)?.number ?? this.nextSegment;
    this.persist({ base: this.log.base, firstSegment: Math.max(firstSegment, this.hardState.firstSegment) });
    this.removeSegments();
  }

  /** Drops the whole log for one that starts at `base`. */
  rebase(base: LogBase): void {
    const { hasLostChange } = this;
    this.log.reset(base);
    this.roll();
    this.persist({ base, firstSegment: this.nextSegment, ...(!hasLostChange && { lastChange: this.log.lastChange }) });
    this.removeSegments();
  }

  /** Calls back once every change made so far is on disk. */
  afterSync(callback: () => void): void {
    if (this.disk) this.waiting.push(callback);
    else callback();
  }

  private removeSegments(): void {
    // The hard state must stop naming a segment before it goes.
    this.queueHardState();
    for (const { number } of this.segments) {
      if (number < this.hardState.firstSegment)
        this.ops.push({ op: "remove", file: numberedFile(SEGMENT_PREFIX, number) });
    }
    this.segments = this.segments.filter(({ number }) => number >= this.hardState.firstSegment);
  }

  private queueRecords(): void {
    if (!this.records || !this.open) return;
    this.ops.push({ op: "append", file: numberedFile(SEGMENT_PREFIX, this.open.number), bytes: this.records.finish() });
    this.records = undefined;
    if (this.hardState.lastSegment === this.open.number) return;
    this.hardState.lastSegment = this.open.number;
    this.isDirty = true;
  }

  private queueHardState(): void {
    if (!this.isDirty || !this.disk) return;
    this.isDirty = false;
    this.hardState.revision++;
    const bytes = encodeHardState(this.hardState);
    for (const file of this.copies) this.ops.push({ op: "overwrite", file, bytes });
  }

  flush(): void {
    if (!this.disk || this.writing) return;
    this.queueRecords();
    this.queueHardState();
    if (this.ops.length === 0 && this.waiting.length === 0) return;
    const { ops, waiting } = this;
    this.ops = [];
    this.waiting = [];
    this.writing = true;
    this.disk.run(ops, () => {
      this.writing = false;
      for (const callback of waiting) callback();
    });
  }
}
