// Raft's follower, for one sequencer and one term: appends batches, asks for those it missed, and acknowledges.
import { MiB } from "../../core/limits.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import { CANDIDACY_LIMIT } from "./election.js";
import { isIntact, type LogBase, type Tip } from "./entry-log.js";
import { isQuorum } from "./membership.js";
import { type Append, ack, type Heartbeat } from "./messages.js";
import type { OrderState } from "./order-state.js";

const MAX_EARLY_BYTES = 16 * MiB;
const MAX_EARLY_BATCHES = 4096;

const sizeOf = (batch: Append): number => batch.entries.reduce((sum, entry) => sum + entry.message.length, 0);

export class Follower {
  heardMs: number;
  /** This host's log is known to equal the sequencer's through here. No commit position applies beyond it. */
  private verified: number;
  private sequencerCommit = 0;
  private sequencerDurable = 0;
  private sequencerLast = 0;
  /** Batches that came after a gap, in order. Without them a repair would chase the broadcast for ever. */
  private readonly early: Append[] = [];
  private earlyBytes = 0;
  /** Where the next repair should start, when the logs are known to differ before this one's end. */
  private conflictAt: number | undefined;
  private sawGap = false;
  private repairDueMs = 0;
  /** The end of the sequencer's log at its first heartbeat. This host cannot have had more of it before. */
  private firstTip: number | undefined;
  private ackDue = false;
  private acked = -1;
  /** Sent while this host is forgetful, so that only an answer to this very follower can reinstate it. */
  private readonly nonce: number;

  constructor(
    private readonly state: OrderState,
    readonly sequencer: number,
  ) {
    this.verified = state.commit;
    this.heardMs = state.options.clock.steadyMs;
    this.nonce = state.options.random.u32() + 1;
  }

  /** Whether this host knows of no committed entry that it lacks. */
  get caughtUp(): boolean {
    return (
      this.state.commit >= this.sequencerCommit &&
      this.state.log.termAt(this.state.commit) === this.state.hardState.term
    );
  }

  onHeartbeat(beat: Heartbeat): void {
    this.sequencerCommit = Math.max(this.sequencerCommit, beat.commit);
    this.firstTip ??= beat.tip.position;
    this.sequencerDurable = Math.max(this.sequencerDurable, beat.durable);
    if (this.verified >= this.sequencerLast) this.awaitProgress();
    this.sequencerLast = Math.max(this.sequencerLast, beat.tip.position);
    if (this.holds(beat.tip)) this.verified = Math.max(this.verified, beat.tip.position);
    if (beat.wantsAck) this.ackDue = true;
  }

  onAppend(batch: Append): void {
    const altered = batch.entries.find((entry) => !isIntact(entry.message));
    if (altered) {
      this.state.options.onAltered(this.sequencer, altered.position);
      return;
    }
    this.sequencerLast = Math.max(this.sequencerLast, batch.previous.position + batch.entries.length);
    if (this.holds(batch.previous)) {
      this.attach(batch);
      this.attachEarly();
      return;
    }
    if (batch.previous.position <= this.state.log.last) this.noteConflict(batch.previous.position);
    if (!this.sawGap) this.repairDueMs = 0;
    this.sawGap = true;
    this.keepEarly(batch);
  }

  /** The sequencer has trimmed what this host lacks. The state up to `base` comes by transfer. */
  onRebase(base: LogBase): void {
    if (!this.holds(base)) this.state.rebase(base);
    this.advance(base.position);
    this.attachEarly();
  }

  onReinstate(nonce: number): void {
    if (nonce !== this.nonce || !this.state.hardState.mayHaveForgotten) return;
    this.state.reinstate(this.sequencer);
    // A crash before that is on disk makes the host forgetful again, which is safe.
    this.ackDue = true;
  }

  private holds(tip: Tip): boolean {
    return tip.position <= this.verified || this.state.log.termAt(tip.position) === tip.term;
  }

  private attach(batch: Append): void {
    for (const entry of batch.entries) if (!this.holds(entry)) this.state.put(entry);
    this.advance(batch.previous.position + batch.entries.length);
  }

  private advance(position: number): void {
    if (position <= this.verified) return;
    this.verified = position;
    this.conflictAt = undefined;
    if (this.sawGap) this.repairDueMs = 0;
    else this.awaitProgress();
  }

  private awaitProgress(): void {
    const { clock, timing } = this.state.options;
    this.repairDueMs = clock.steadyMs + 3 * timing.heartbeatMs;
  }

  /** Steps back over the whole term that differs, not one entry at a time. */
  private noteConflict(position: number): void {
    const { log, commit } = this.state;
    const term = log.termAt(position);
    let first = position;
    while (first - 1 > commit && log.termAt(first - 1) === term) first--;
    if (this.conflictAt !== undefined && this.conflictAt <= first) return;
    this.conflictAt = first;
    this.repairDueMs = 0;
  }

  private keepEarly(batch: Append): void {
    const at = this.early.findLastIndex((other) => other.previous.position <= batch.previous.position);
    this.early.splice(at + 1, 0, batch);
    this.earlyBytes += sizeOf(batch);
    while (this.earlyBytes > MAX_EARLY_BYTES || this.early.length > MAX_EARLY_BATCHES) this.dropEarly();
  }

  private dropEarly(): void {
    this.earlyBytes -= sizeOf(this.early.shift() as Append);
  }

  private attachEarly(): void {
    for (let batch = this.early[0]; batch && this.holds(batch.previous); batch = this.early[0]) {
      this.dropEarly();
      this.attach(batch);
    }
    if (this.verified >= this.sequencerLast) this.sawGap = false;
  }

  private get match(): number {
    return Math.min(this.verified, this.state.durable);
  }

  updateCommit(): void {
    const { state } = this;
    state.commitThrough(Math.min(this.sequencerCommit, this.verified));
    // Where this host and the sequencer are a quorum, it need not wait to be told.
    const both = Math.min(this.match, this.sequencerDurable);
    if (both <= state.commit || state.hardState.mayHaveForgotten || state.log.termAt(both) !== state.hardState.term)
      return;
    if (state.log.membershipPosition > state.commit) return;
    if (isQuorum(state.log.membership, (id) => id === state.options.self || id === this.sequencer)) {
      state.commitThrough(both);
    }
  }

  flush(): void {
    const { hardState, log, options } = this.state;
    const { clock, timing, lan } = options;
    if (this.verified < this.sequencerLast && clock.steadyMs >= this.repairDueMs) {
      const first = Math.max(this.verified + 1, this.conflictAt ?? Math.min(log.last + 1, this.sequencerLast));
      const from = log.termAt(this.verified) === hardState.term ? this.verified + 1 : first;
      lan.signal(
        this.sequencer,
        startMessage(ToPeer.repair).uint(hardState.term).uint(from).bool(this.sawGap).finish(),
      );
      this.awaitProgress();
    }
    const { match } = this;
    if (hardState.tailLostIn && match >= (this.firstTip ?? Infinity)) options.store.persist({ tailLostIn: 0 });
    if (!this.ackDue && match <= this.acked) return;
    this.ackDue = false;
    this.acked = match;
    const nonce = hardState.mayHaveForgotten ? this.nonce : 0;
    const wantsReinstating = clock.steadyMs > (CANDIDACY_LIMIT + 1) * timing.electionMs;
    lan.signal(this.sequencer, ack({ term: hardState.term, match, nonce, wantsReinstating, ready: options.isReady() }));
  }
}
