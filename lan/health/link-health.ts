// What one peer's probes show of one LAN, from the peer to this host, and the verdict that our probes carry back.
import { Reader, Writer } from "../../core/bytes.js";
import type { Timing } from "../../core/cluster.js";
import { Malformed } from "../../core/errors.js";
import { MAX_HOSTS } from "../../core/limits.js";
import type { Probe } from "../frames/sections.js";
import type { LinkState } from "../types.js";

export const FULL_PROBE_EVERY = 3;
/** Five full-size probes missed in a row: plain loss seldom does that. */
const SMALL_ONLY_PROBES = 5 * (FULL_PROBE_EVERY - 1);
/** A dying peer's LANs fall silent a round apart, which must not look like a fault of one. */
const ROUNDS_TO_CONFIRM = 3;
const LOSS_ROUNDS = 32;

export type LinkFault = "silent" | "lossy" | "small";

/** The silence that means two probes in a row are missing. */
export function quietMs(timing: Timing): number {
  return 2.5 * timing.probeMs;
}

function countBits(word: number): number {
  let count = 0;
  for (let rest = word; rest !== 0; rest &= rest - 1) count++;
  return count;
}

export class LinkHealth {
  heardMs = -Infinity;
  /** What is wrong at this round. */
  trouble: LinkFault | undefined;
  /** Trouble that has lasted. It stays until the link has been sound for a while, so that flapping changes nothing. */
  fault: LinkFault | undefined;
  /** For how long the peer has heard us here, but not through the group. */
  groupDeafMs = 0;
  groupDeafTold = false;

  private groupHeardMs = -Infinity;
  private watchedSinceMs = 0;
  private round = 0;
  /** A bit for each of the latest rounds, set where the probe was lost. */
  private missed = 0;
  private smallSinceFull = 0;
  private troubledRounds = 0;
  private troubledMs = 0;

  constructor(private readonly timing: Timing) {}

  restart(nowMs: number): void {
    this.watchedSinceMs = nowMs;
    this.trouble = this.fault = undefined;
    this.missed = this.troubledRounds = this.groupDeafMs = 0;
  }

  onProbe(probe: Probe, nowMs: number): void {
    const silentMs = nowMs - this.heardMs;
    this.heardMs = nowMs;
    if (probe.viaGroup) this.groupHeardMs = nowMs;
    if (probe.fullSize) this.smallSinceFull = 0;
    const step = probe.round - this.round;
    if (step <= 0) {
      if (-step < LOSS_ROUNDS) this.missed &= ~(1 << -step);
      return;
    }
    // Probes that came while this host stood still are not the link's loss, and an outage is not a rate.
    const lost = Math.min(step - 1, Math.floor(silentMs / this.timing.probeMs), LOSS_ROUNDS - 2);
    this.missed = silentMs > this.timing.downMs ? 0 : (this.missed << (lost + 1)) | ((2 << lost) - 2);
    this.round = probe.round;
    if (!probe.fullSize) this.smallSinceFull++;
  }

  isFresh(nowMs: number): boolean {
    return nowMs - this.heardMs < quietMs(this.timing);
  }

  isHeard(nowMs: number): boolean {
    return nowMs - this.heardMs < this.timing.downMs;
  }

  hearsGroup(nowMs: number): boolean {
    return nowMs - this.groupHeardMs < quietMs(this.timing);
  }

  get smallOnly(): boolean {
    return this.smallSinceFull >= SMALL_ONLY_PROBES;
  }

  /** Once each round. Silence is the link's fault only if the peer is heard elsewhere. */
  review(nowMs: number, heardElsewhere: boolean): void {
    const { downMs } = this.timing;
    if (nowMs - Math.max(this.heardMs, this.watchedSinceMs) >= downMs) this.trouble = "silent";
    else if (this.smallOnly) this.trouble = "small";
    else this.trouble = countBits(this.missed) > LOSS_ROUNDS / 2 ? "lossy" : undefined;

    if (this.trouble === undefined) {
      this.troubledRounds = 0;
      // A gap too short to be trouble still shows that a link which was at fault is not steady yet.
      if (this.fault && heardElsewhere && !this.isFresh(nowMs)) this.troubledMs = nowMs;
      if (nowMs - this.troubledMs >= 4 * downMs) this.fault = undefined;
      return;
    }
    this.troubledMs = nowMs;
    if (this.trouble === "silent" && !heardElsewhere) this.troubledRounds = 0;
    else if (++this.troubledRounds >= ROUNDS_TO_CONFIRM) this.fault = this.trouble;
  }

  state(nowMs: number): LinkState {
    if (!this.isHeard(nowMs) || this.fault === "silent" || this.fault === "lossy") return "down";
    if (this.fault === "small") return "small-frames-only";
    return this.groupDeafTold ? "unicast-only" : "up";
  }
}

// A verdict is one byte: these four bits for each LAN.
export const HEARD = 1;
export const HEARD_IN_GROUP = 2;
export const SMALL_ONLY = 4;
/** The LAN notice: bad here, and fine on the other LAN. */
export const NOTICE = 8;

export function onLan(bits: number, lan: number): number {
  return bits << (4 * lan);
}

/** Each ID is written as the step from the one before, so that 128 hosts fit a small frame whatever their IDs. */
export function writeVerdicts(verdicts: [id: number, verdict: number][]): Buffer {
  const writer = new Writer(3 * verdicts.length + 8);
  let previous = 0;
  for (const [id, verdict] of verdicts.sort((a, b) => a[0] - b[0]).slice(0, MAX_HOSTS)) {
    writer.uint(id - previous).u8(verdict);
    previous = id;
  }
  return writer.finish();
}

/** A host that is not listed is not heard. */
export function findVerdict(verdicts: Buffer, hostId: number): number {
  const reader = new Reader(verdicts);
  try {
    for (let id = 0; id < hostId && reader.more; ) {
      id += reader.uint();
      const verdict = reader.u8();
      if (id === hostId) return verdict;
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
  }
  return 0;
}
