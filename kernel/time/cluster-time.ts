// Works out the time of day from all hosts' wall clocks, so that no single clock decides it. Hosts tell each other
// their clocks, and each takes the median. Clocks are kept as offsets from this host's monotonic clock.
import type { Reader } from "../../core/bytes.js";
import { spanInWords } from "../../core/text.js";
import type { HostWarning } from "../../core/warning.js";
import { FAR_AHEAD_MS } from "../../objects/timers/timers.js";
import type { ChangeState } from "../../protocol/admin.js";
import { isQuorum, wasRemoved } from "../order/membership.js";
import type { Uses } from "../parts.js";
import { startMessage, ToPeer } from "../peers/messages.js";

const TELL_EVERY_MS = 1000;
/** Clocks that are this close count as one. */
const TOLERANCE_MS = 1000;
const JUMP_MS = 250;
/** A host that has gone silent still settles a tie, until its clock may have been set or have drifted. */
const READING_LIFE_MS = 10 * 60_000;
/** Long enough to hear the others again: readings that waited out a pause of this host look slow. */
const WARN_AFTER_MS = 1500;
const WARN_EVERY_MS = 3_600_000;

export class ClusterTime {
  private readonly readings = new Map<number, { readonly offsetMs: number; readonly heardMs: number }>();
  private ownOffsetMs = 0;
  private toldOffsetMs = 0;
  /** The median as of the last time that there was another clock to compare with. */
  private agreedOffsetMs: number | undefined;
  /** This host's own, when it last agreed with the others. */
  private soundOffsetMs: number | undefined;
  private isMedianStale = true;
  private tellDueMs = 0;
  private toldMs = -Infinity;
  private resetAt = 0;
  private wrongSinceMs: number | undefined;
  private readonly warnDueMs: number[] = [];

  constructor(
    private readonly host: Uses<"clock" | "config" | "joined" | "lan" | "ledger" | "logger" | "order" | "self">,
  ) {}

  /** False while there is no other clock to compare this host's with. */
  get isCompared(): boolean {
    return this.readings.size > 0;
  }

  /** Whether this host knows the time well enough to stamp the log with it. */
  get isKnown(): boolean {
    const { clock, config, order, self } = this.host;
    const { membership } = order;
    if (this.isCompared || membership.members.length === 1) return true;
    // A host that is a quorum by itself has to go on when the others stay silent.
    return isQuorum(membership, (id) => id === self.id) && clock.steadyMs > config.timing.downMs;
  }

  /** How far the log's time is ahead of the clocks, if that is too far to wait out. Otherwise 0. */
  get logAheadMs(): number {
    const { clock, ledger, order } = this.host;
    const aheadMs = Math.max(order.log.tip.timeMs, ledger.directory.nowMs) - clock.wallMs;
    return aheadMs > FAR_AHEAD_MS && this.isKnown ? aheadMs : 0;
  }

  /** Takes the log's time back to the clocks, if it is far ahead. Asking again is harmless. */
  resetLog(): ChangeState {
    const { order, ledger, joined } = this.host;
    const { leading } = order;
    if (!leading?.established || !joined) return "not-sequencer";
    if (ledger.position < Math.min(this.resetAt, order.log.last)) return "under-way";
    if (this.logAheadMs === 0) return "done";
    leading.resetTime();
    this.resetAt = order.log.last;
    return "under-way";
  }

  /** A peer has started anew, and has no readings. */
  onBoot(): void {
    this.tellDueMs = 0;
  }

  onReading(from: number, r: Reader): void {
    const { clock } = this.host;
    this.readings.set(from, { offsetMs: r.uint() - clock.realMs, heardMs: clock.steadyMs });
    this.isMedianStale = true;
    if (r.bool()) this.tellDueMs = Math.min(this.tellDueMs, this.toldMs + this.host.config.timing.heartbeatMs);
  }

  /** Sets the kernel's time of day. Comes first in a turn, with this host's own wall clock. */
  advance(ownWallMs: number): void {
    const { clock } = this.host;
    this.ownOffsetMs = ownWallMs - clock.timerMs;
    if (Math.abs(this.ownOffsetMs - this.toldOffsetMs) > JUMP_MS) [this.isMedianStale, this.tellDueMs] = [true, 0];
    if (this.isMedianStale && this.isCompared) this.agreedOffsetMs = this.median();
    this.isMedianStale = false;
    const errorMs = this.isCompared ? this.ownOffsetMs - (this.agreedOffsetMs as number) : 0;
    const isWrong = Math.abs(errorMs) > TOLERANCE_MS;
    this.wrongSinceMs = isWrong ? (this.wrongSinceMs ?? clock.steadyMs) : undefined;
    clock.wallMs = isWrong ? ownWallMs - errorMs : ownWallMs;
  }

  /** Of two clocks in the middle, the one that carries on from the time so far. */
  private median(): number {
    const { clock, order } = this.host;
    const offsets = [this.ownOffsetMs, ...[...this.readings.values()].map(({ offsetMs }) => offsetMs)];
    offsets.sort((a, b) => a - b);
    const [low, high] = [offsets[(offsets.length - 1) >> 1], offsets[offsets.length >> 1]] as [number, number];
    const soFar = this.agreedOffsetMs ?? order.log.tip.timeMs - clock.timerMs;
    return Math.abs(high - soFar) < Math.abs(low - soFar) ? high : low;
  }

  get warnings(): HostWarning[] {
    return [this.clockWarning, this.logWarning].filter((warning) => warning !== undefined);
  }

  private get clockWarning(): HostWarning | undefined {
    const { clock, self } = this.host;
    if (clock.steadyMs - (this.wrongSinceMs ?? Infinity) <= WARN_AFTER_MS) return undefined;
    const errorMs = this.ownOffsetMs + clock.timerMs - clock.wallMs;
    const how = `${spanInWords(Math.abs(errorMs))} ${errorMs > 0 ? "ahead of" : "behind"}`;
    const problem = `The clock of ${self.name} is ${how} the cluster's time, and is not used.`;
    return { level: "warning", check: "clock", problem, mend: "Run a time service on every host." };
  }

  /** All hosts would find the same, so only the sequencer warns. */
  private get logWarning(): HostWarning | undefined {
    const { order, self } = this.host;
    if (!order.leading || this.logAheadMs === 0) return undefined;
    const problem = `The log's time is ${spanInWords(this.logAheadMs)} ahead of the hosts' clocks, as ${self.name} finds, so time stands still for objects.`;
    const mend = 'Check the clocks. If they are right, run "idps reset-time".';
    return { level: "fault", check: "clock", problem, mend };
  }

  /** The clocks agree, so only the log can show afterwards that they all jumped. */
  private watchForJump(): void {
    const jumpMs = this.ownOffsetMs - (this.soundOffsetMs ?? this.ownOffsetMs);
    this.soundOffsetMs = this.isKnown ? this.ownOffsetMs : undefined;
    if (Math.abs(jumpMs) <= FAR_AHEAD_MS) return;
    const how = `${spanInWords(Math.abs(jumpMs))} ${jumpMs > 0 ? "ahead" : "back"}`;
    this.host.logger.warn({}, `most hosts' clocks have jumped ${how}. If that was not meant, set them right`);
  }

  flush(): void {
    const { clock, config, lan, logger, order } = this.host;
    const nowMs = clock.steadyMs;
    if (nowMs < this.tellDueMs) return;
    const { membership } = order;
    for (const [id, { heardMs }] of this.readings) {
      if (nowMs - heardMs > READING_LIFE_MS || wasRemoved(membership, id)) this.readings.delete(id);
    }
    const isUnsure =
      membership.members.some(({ id }) => lan.isAlive(id) && !this.readings.has(id)) ||
      nowMs - (this.wrongSinceMs ?? -Infinity) <= WARN_AFTER_MS;
    this.tellDueMs = nowMs + (isUnsure ? 2 * config.timing.heartbeatMs : TELL_EVERY_MS);
    [this.toldMs, this.toldOffsetMs, this.isMedianStale] = [nowMs, this.ownOffsetMs, true];
    // Without the time that a simulation has skipped, so that a reading on its way stays true through a skip.
    const readingMs = Math.max(0, Math.floor(this.ownOffsetMs + clock.realMs));
    lan.signal("all", startMessage(ToPeer.clock).uint(readingMs).bool(isUnsure).finish());

    if (this.wrongSinceMs === undefined) this.watchForJump();
    for (const [index, warning] of [this.clockWarning, this.logWarning].entries()) {
      if (!warning) this.warnDueMs[index] = 0;
      else if (nowMs >= (this.warnDueMs[index] ?? 0)) {
        this.warnDueMs[index] = nowMs + WARN_EVERY_MS;
        logger.warn({}, `${warning.problem} ${warning.mend}`);
      }
    }
  }
}
