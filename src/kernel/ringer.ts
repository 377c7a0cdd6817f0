import { messageOf } from "../core/errors.js";
import { Heap, type Timed } from "../core/heap.js";
import { KiB } from "../core/limits.js";
import { ObjectCommand } from "../objects/commands.js";
import { nextRun } from "../objects/cron.js";
import type { Alarm, Schedule } from "../objects/directory/model.js";
import type { Host } from "./host.js";

/** For one flush, so that a new sequencer with many alarms to plan still sends its heartbeats. */
const PLANNING_BUDGET = 10_000;
const SCHEDULE_COST = 500;
const RINGING_BACKLOG_BYTES = 16 * KiB;
const RETRY_MS = 1000;

interface Due extends Timed {
  readonly alarm: Alarm;
  readonly setMs: number;
}

/**
 * Rings alarms through the log, on the sequencer. Delays go by the monotonic clock, so that setting the wall clock does
 * not change them, and schedules by the wall clock. While nothing is due, it looks at two heaps' tops and no further.
 */
export class Ringer {
  private delays = new Heap<Due>();
  private schedules = new Heap<Due>();
  private unplanned: Alarm[] = [];
  /** What has been rung and is not delivered yet. */
  private rung = new WeakMap<Alarm, number>();

  constructor(private readonly host: Host) {
    this.replan();
  }

  /** How long until the next is due. */
  get restMs(): number {
    const { alarmMs, wallMs } = this.host.clock;
    if (this.unplanned.length > 0) return 0;
    return Math.min((this.delays.first?.atMs ?? Infinity) - alarmMs, (this.schedules.first?.atMs ?? Infinity) - wallMs);
  }

  add(alarm: Alarm, wasRefused: boolean): void {
    if (wasRefused) this.rung.delete(alarm);
    if (wasRefused) this.plan(this.delays, alarm, this.host.clock.alarmMs + RETRY_MS);
    else this.unplanned.push(alarm);
  }

  private replan(): void {
    this.delays = new Heap();
    this.schedules = new Heap();
    this.unplanned = [...this.host.ledger.directory.alarms.all.values()];
  }

  private plan(heap: Heap<Due>, alarm: Alarm, atMs: number): void {
    heap.push({ atMs, order: alarm.id, alarm, setMs: alarm.setMs });
  }

  flush(): void {
    const { clock, ledger } = this.host;
    // Cancelled alarms leave the heaps only at their time, which may be years off.
    if (this.delays.size + this.schedules.size > 2 * ledger.directory.alarms.all.size + 1024) this.replan();
    for (let budget = PLANNING_BUDGET; budget > 0 && this.unplanned.length > 0; ) {
      const alarm = this.unplanned.pop() as Alarm;
      budget -= alarm.schedule ? SCHEDULE_COST : 1;
      if (alarm.schedule) this.plan(this.schedules, alarm, this.nextRun(alarm.schedule, alarm.setMs));
      else {
        // Only the wall clock can tell how long ago it was set, if that was before this kernel started.
        alarm.ownDueMs ??= clock.alarmMs + Math.min(alarm.delayMs, alarm.setMs + alarm.delayMs - clock.wallMs);
        this.plan(this.delays, alarm, alarm.ownDueMs);
      }
    }
    // Until all are planned, an earlier one may be among the rest.
    if (this.unplanned.length > 0) return;
    this.ring(this.delays, clock.alarmMs);
    this.ring(this.schedules, clock.wallMs);
  }

  private nextRun({ pattern, zone }: Schedule, afterMs: number): number {
    try {
      return nextRun(pattern, zone, afterMs);
    } catch (error) {
      this.host.logger.warn({ pattern, zone }, `this host cannot run a schedule: ${messageOf(error)}. Update its Node`);
      return Infinity;
    }
  }

  private ring(heap: Heap<Due>, nowMs: number): void {
    const { outbox, ledger, clock } = this.host;
    const fullBytes = Math.min(outbox.backlogBytes, 64 * RINGING_BACKLOG_BYTES) + RINGING_BACKLOG_BYTES;
    for (let due = heap.first; due && due.atMs <= nowMs && outbox.backlogBytes < fullBytes; due = heap.first) {
      const { alarm, setMs } = due;
      heap.removeFirst();
      if (!ledger.directory.alarms.all.has(alarm.id) || alarm.setMs !== setMs || this.rung.get(alarm) === setMs)
        continue;
      this.rung.set(alarm, setMs);
      // A schedule goes on from now, so all the runs that it has missed are this one.
      outbox.command(ObjectCommand.ring).uint(alarm.id).uint(setMs).uint(Math.floor(clock.wallMs));
    }
  }
}
