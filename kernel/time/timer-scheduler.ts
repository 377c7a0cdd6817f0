// The sequencer watches the clock, and puts a command in the log for each timer that is due (objects/timers fires it).
// Delays go by the monotonic clock, so that setting the wall clock does not change them. Schedules go by the wall clock.
import { messageOf } from "../../core/errors.js";
import { Heap, type Timed } from "../../core/heap.js";
import { KiB } from "../../core/limits.js";
import { ObjectCommand } from "../../objects/commands.js";
import { NextRuns } from "../../objects/timers/cron.js";
import { FAR_AHEAD_MS, type Schedule, type Timer } from "../../objects/timers/timers.js";
import type { Uses } from "../parts.js";

/** For one flush, so that a new sequencer with many timers to plan still sends its heartbeats. */
const PLANNING_BUDGET = 10_000;
const SEARCH_BUDGET = 20;
const FIRING_BACKLOG_BYTES = 16 * KiB;
const RETRY_MS = 1000;

interface Due extends Timed {
  readonly timer: Timer;
  readonly setMs: number;
}

export class TimerScheduler {
  private delays = new Heap<Due>();
  private schedules = new Heap<Due>();
  /** Apart, since schedules are slow to plan and no delay may wait for them. */
  private unplannedDelays: Timer[] = [];
  private unplannedSchedules: Timer[] = [];
  private readonly runs = new NextRuns();
  private latestWallMs = 0;
  private hasWarned = false;
  /** What has been fired and is not delivered yet. */
  private fired = new WeakMap<Timer, number>();

  constructor(private readonly host: Uses<"clock" | "ledger" | "logger" | "outbox">) {
    this.replan();
  }

  /** How long until the next is due. */
  get restMs(): number {
    const { timerMs, wallMs } = this.host.clock;
    if (this.unplannedDelays.length + this.unplannedSchedules.length > 0) return 0;
    return Math.min((this.delays.first?.atMs ?? Infinity) - timerMs, (this.schedules.first?.atMs ?? Infinity) - wallMs);
  }

  add(timer: Timer, wasRefused: boolean): void {
    if (wasRefused) this.fired.delete(timer);
    if (wasRefused) this.plan(this.delays, timer, this.host.clock.timerMs + RETRY_MS);
    else (timer.schedule ? this.unplannedSchedules : this.unplannedDelays).push(timer);
  }

  private replan(): void {
    this.delays = new Heap();
    this.schedules = new Heap();
    this.unplannedDelays = [];
    this.unplannedSchedules = [];
    this.hasWarned = false;
    for (const timer of this.host.ledger.features.timers.all.values()) this.add(timer, false);
  }

  private plan(heap: Heap<Due>, timer: Timer, atMs: number): void {
    heap.push({ atMs, order: timer.id, timer, setMs: timer.setMs });
  }

  flush(): void {
    const { clock, ledger } = this.host;
    // Cancelled timers leave the heaps only at their time, which may be years off.
    const isLittered = this.delays.size + this.schedules.size > 2 * ledger.features.timers.all.size + 1024;
    const wasSetBack = clock.wallMs < this.latestWallMs - FAR_AHEAD_MS;
    this.latestWallMs = wasSetBack ? clock.wallMs : Math.max(this.latestWallMs, clock.wallMs);
    if (isLittered || wasSetBack) this.replan();
    this.planDelays();
    this.planSchedules();
    // Until all are planned, an earlier one may be among the rest. Schedules keep no order among themselves.
    if (this.unplannedDelays.length === 0) this.fire(this.delays, clock.timerMs);
    this.fire(this.schedules, clock.wallMs);
  }

  private planDelays(): void {
    const { clock } = this.host;
    for (let budget = PLANNING_BUDGET; budget > 0 && this.unplannedDelays.length > 0; budget--) {
      const timer = this.unplannedDelays.pop() as Timer;
      // Only the wall clock can tell how long ago it was set, if that was before this kernel started.
      timer.ownDueMs ??= clock.timerMs + Math.min(timer.delayMs, timer.setMs + timer.delayMs - clock.wallMs);
      this.plan(this.delays, timer, timer.ownDueMs);
    }
  }

  private planSchedules(): void {
    const mostSearches = this.runs.searches + SEARCH_BUDGET;
    for (let budget = PLANNING_BUDGET; budget > 0 && this.runs.searches < mostSearches; budget--) {
      const timer = this.unplannedSchedules.pop();
      if (!timer?.schedule) return;
      try {
        this.plan(this.schedules, timer, this.nextRun(timer.schedule, timer.setMs));
      } catch (error) {
        const problem = `this host cannot run a schedule: ${messageOf(error)}. Update its Node`;
        this.host.logger.warn({ ...timer.schedule }, problem);
      }
    }
  }

  /** The log's time never goes back, so one clock that was ahead for a moment would silence a schedule for that long. */
  private nextRun({ pattern, zone }: Schedule, setMs: number): number {
    const { clock, logger } = this.host;
    const aheadMs = Math.floor(setMs - clock.wallMs);
    if (aheadMs <= FAR_AHEAD_MS) return this.runs.after(pattern, zone, setMs);
    if (!this.hasWarned)
      logger.warn({ aheadMs }, "a clock was ahead, or this one is behind: schedules go by this one. Check the clocks");
    this.hasWarned = true;
    const atMs = this.runs.after(pattern, zone, clock.wallMs);
    // If the clock was set back across the last run, that must not be made again.
    return atMs > setMs - FAR_AHEAD_MS ? this.runs.after(pattern, zone, setMs) : atMs;
  }

  private fire(heap: Heap<Due>, nowMs: number): void {
    const { outbox, ledger, clock } = this.host;
    const fullBytes = Math.min(outbox.backlogBytes, 64 * FIRING_BACKLOG_BYTES) + FIRING_BACKLOG_BYTES;
    for (let due = heap.first; due && due.atMs <= nowMs && outbox.backlogBytes < fullBytes; due = heap.first) {
      const { timer, setMs } = due;
      heap.removeFirst();
      if (!ledger.features.timers.all.has(timer.id) || timer.setMs !== setMs || this.fired.get(timer) === setMs)
        continue;
      this.fired.set(timer, setMs);
      // A schedule goes on from now, so all the runs that it has missed are this one.
      outbox.command(ObjectCommand.fireTimer).uint(timer.id).uint(setMs).uint(Math.floor(clock.wallMs));
    }
  }
}
