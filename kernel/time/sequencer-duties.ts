// What the sequencer decides by its clock and puts in the log, so that all hosts act alike: timers, leases, absent
// hosts, and when to save objects and make a checkpoint. A new sequencer counts afresh, which only makes waits longer.
import { KiB } from "../../core/limits.js";
import { ObjectCommand } from "../../objects/commands.js";
import type { ChecksumWatch } from "../fail-stop/checksum-watch.js";
import { Command } from "../ledger/commands.js";
import type { Uses } from "../parts.js";
import { LeaseExpiry } from "./lease-expiry.js";
import { TimerScheduler } from "./timer-scheduler.js";

const ROUND_OBJECTS = 5000;
/** With no calls at all, a checkpoint is still due once the log has grown by this much. */
const IDLE_LOG_BYTES = 256 * KiB;

export class SequencerDuties {
  private dueMs = 0;
  private ringDueMs = 0;
  private readonly seenMs = new Map<number, number>();
  readonly timerScheduler: TimerScheduler;
  private readonly expiry: LeaseExpiry;
  private weight: number;
  private weightMs: number;
  private roundWeight: number;
  private roundMs: number;
  private logBytes = 0;
  /** Set between a round of saving objects and the checkpoint that follows it. */
  private saving: { count: number; sinceMs: number; readonly askedAt: number } | undefined;

  constructor(
    private readonly host: Uses<"clock" | "config" | "ledger" | "logger" | "order" | "outbox" | "pace" | "self">,
    private readonly watch: ChecksumWatch,
  ) {
    this.timerScheduler = new TimerScheduler(host);
    this.expiry = new LeaseExpiry(host);
    this.weight = this.roundWeight = host.ledger.directory.weightTaken;
    this.weightMs = this.roundMs = host.clock.steadyMs;
  }

  flush(): void {
    const { clock, config } = this.host;
    const nowMs = clock.steadyMs;
    this.timerScheduler.flush();
    if (nowMs < this.dueMs) return;
    this.dueMs = nowMs + 2 * config.timing.heartbeatMs;
    this.markAway(nowMs);
    this.reviewRing(nowMs);
    this.expiry.flush(nowMs);
    if (this.saving) this.finishRound(this.saving, nowMs);
    else this.startRound(nowMs);
  }

  private markAway(nowMs: number): void {
    const { ledger, order, self, config, outbox } = this.host;
    for (const [id, { present, boot }] of ledger.hosts) {
      const sinceMs = this.seenMs.get(id);
      const out = this.watch.isOut(id);
      const well = id === self.id || !present || (!out && order.leading?.isReady(id));
      if (well || sinceMs === undefined) this.seenMs.set(id, nowMs);
      else if (nowMs - sinceMs > (out ? 2 * config.timing.heartbeatMs : config.timing.awayMs)) {
        outbox.command(Command.away).uint(id).uint(boot);
        this.seenMs.set(id, nowMs);
      }
    }
  }

  private reviewRing(nowMs: number): void {
    const { ledger, config, outbox } = this.host;
    if (nowMs < this.ringDueMs || !config.locks.some(({ strategy }) => strategy === "ring")) return;
    if (!ledger.ring.differsFrom(ledger.presentBoots)) return;
    outbox.command(Command.ringView);
    this.ringDueMs = nowMs + config.timing.electionMs;
  }

  private startRound(nowMs: number): void {
    const { ledger, pace, order, outbox } = this.host;
    const { directory } = ledger;
    if (directory.weightTaken !== this.weight) [this.weight, this.weightMs] = [directory.weightTaken, nowMs];
    this.logBytes = Math.min(this.logBytes, order.log.bytes);
    const grown = order.log.bytes - this.logBytes;
    if (directory.due.size + directory.saving.size + directory.dirty.length === 0 && grown < IDLE_LOG_BYTES) {
      this.roundMs = nowMs;
      return;
    }
    const heavy = this.isHeavy() || directory.due.size >= ROUND_OBJECTS + directory.saving.size;
    const quiet = nowMs - Math.max(this.weightMs, this.roundMs) >= pace.quietMs;
    if (!heavy && !quiet && nowMs - this.roundMs < pace.roundMs) return;
    outbox.command(ObjectCommand.saveRound);
    this.roundWeight = this.weight;
    this.saving = { count: Infinity, sinceMs: nowMs, askedAt: order.log.last };
  }

  /** A round sends the changed states through the log, so large ones wait until the calls outweigh them. */
  private isHeavy(): boolean {
    const { ledger, pace } = this.host;
    const weight = this.weight - this.roundWeight;
    if (weight < pace.roundWeight) return false;
    let stateBytes = 0;
    for (const object of ledger.directory.due) stateBytes += object.baseBytes;
    return weight >= Math.min(4 * stateBytes, 4 * pace.roundWeight);
  }

  /** The checkpoint waits for the saves, since it would otherwise have to hold every call that they make needless. */
  private finishRound(saving: NonNullable<SequencerDuties["saving"]>, nowMs: number): void {
    const { ledger, pace, order, outbox } = this.host;
    const count = ledger.directory.saving.size;
    if (ledger.position <= saving.askedAt) return;
    if (count < saving.count) Object.assign(saving, { count, sinceMs: nowMs });
    if (count > 0 && nowMs - saving.sinceMs < pace.quietMs) return;
    outbox.command(Command.checkpoint);
    this.saving = undefined;
    this.roundMs = nowMs;
    this.logBytes = order.log.bytes;
  }
}
