// Follows what one peer has acknowledged of one of our streams, and what it must be sent again.
import type { Writer } from "../../core/bytes.js";
import { MAX_RANGES, type Range, writeSkip } from "../frames/sections.js";
import type { RoundTrip, Window } from "./flow-control.js";
import type { OutStream } from "./out-stream.js";

export class Retransmitter {
  acked: number;
  /** The peer is owed nothing before this. Always between two messages. */
  floor: number;
  skipDue = false;

  private repairs: { from: number; readonly to: number }[] = [];
  private waitingSinceMs: number | undefined;
  private timeouts = 0;
  /** An ack up to here may answer either of two transmissions, so it does not time the round trip. */
  private resentTo = 0;

  constructor(
    readonly stream: OutStream,
    private readonly window: Window,
    private readonly roundTrip: RoundTrip,
  ) {
    this.acked = this.floor = stream.boundary;
  }

  /** The first byte that the peer may still need. */
  get needs(): number {
    return Math.max(this.acked, this.floor);
  }

  get hasRoom(): boolean {
    return this.stream.hasRoom(this.acked, this.window);
  }

  onAck(offset: number, nowMs: number): void {
    if (offset <= this.acked || offset > this.stream.sent) return;
    const sentAtMs = this.acked >= this.resentTo ? this.stream.sentAtMs(offset) : undefined;
    if (sentAtMs !== undefined) {
      this.roundTrip.sample(nowMs - sentAtMs);
      this.timeouts = 0;
    }
    this.acked = offset;
    this.waitingSinceMs = undefined;
  }

  onRequest(ranges: readonly Range[]): void {
    this.skipIfLost();
    // The peer is answering, so its silence was loss and not a longer round trip.
    this.timeouts = 0;
    let budgetBytes = this.window.bytes;
    for (const { from, to } of this.repairs) budgetBytes -= to - from;
    for (const range of ranges) {
      if (range.from < Math.max(this.floor, this.stream.start)) this.skipDue = true;
      const from = Math.max(range.from, this.needs);
      const to = Math.min(range.to, this.stream.sent, from + budgetBytes);
      if (from >= to || this.repairs.length >= 4 * MAX_RANGES) continue;
      this.repairs.push({ from, to });
      budgetBytes -= to - from;
    }
  }

  /** A peer that needs bytes which are gone skips to the newest message, since older ones may soon go too. */
  skipIfLost(): void {
    if (this.needs >= this.stream.start) return;
    this.floor = this.stream.boundary;
    this.skipDue = true;
    this.repairs = [];
  }

  /** True on a time-out. Only the tail is sent again: it shows the peer any gap, and the peer asks for the rest. */
  checkTimer(nowMs: number, tailBytes: number): boolean {
    this.skipIfLost();
    if (this.waitingSinceMs === undefined) return false;
    if (nowMs - this.waitingSinceMs < this.roundTrip.retransmitMs(this.timeouts)) return false;
    this.waitingSinceMs = nowMs;
    this.timeouts++;
    if (this.acked < this.floor) this.skipDue = true;
    const to = this.stream.sent;
    if (this.repairs.length === 0) this.repairs.push({ from: Math.max(0, to - tailBytes), to });
    return true;
  }

  /** Starts the timer if anything is unacknowledged, and says whether it is. */
  watch(nowMs: number): boolean {
    if (this.acked >= this.stream.sent) return false;
    this.waitingSinceMs ??= nowMs;
    return true;
  }

  hasRepair(): boolean {
    for (let repair = this.repairs[0]; repair; repair = this.repairs[0]) {
      repair.from = Math.max(repair.from, this.needs, this.stream.start);
      if (repair.from < repair.to) return true;
      this.repairs.shift();
    }
    return false;
  }

  /** Only straight after `hasRepair`. */
  writeRepair(writer: Writer, maxBytes: number): void {
    const repair = this.repairs[0];
    if (!repair) return;
    const to = Math.min(repair.to, repair.from + maxBytes);
    this.stream.write(writer, repair.from, to);
    repair.from = to;
    this.resentTo = Math.max(this.resentTo, to);
  }

  writeSkip(writer: Writer): void {
    writeSkip(writer, this.stream.id, Math.max(this.floor, this.stream.start));
    this.skipDue = false;
  }

  suspend(): void {
    this.repairs = [];
    this.skipDue = false;
    this.waitingSinceMs = undefined;
    this.timeouts = 0;
    this.resentTo = this.stream.sent;
  }
}
