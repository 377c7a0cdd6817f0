// Raft's leader, for one term: puts messages in order, broadcasts them, and commits what a quorum has.
import { SLOW_BYTES_A_MS } from "../../core/limits.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import { EntryKind, makeMessage, writeBase } from "./entry-log.js";
import { isQuorum, type Membership, settled, withVoter, writeMembership } from "./membership.js";
import { type Ack, append, heartbeat } from "./messages.js";
import type { OrderState } from "./order-state.js";

/** In election time-outs. Generous, because no answer to a client relies on this host still being the sequencer. */
const QUORUM_PATIENCE = 10;
/** With nothing to confirm, one heartbeat in this many asks for an answer. */
const IDLE_BEATS = 4;

interface FollowerProgress {
  match: number;
  heardMs: number;
  /** Its acknowledgements count for nothing while this is set. */
  mayHaveForgotten: boolean;
  /** An entry made after the host began to wait to be reinstated. */
  proofAt: number | undefined;
  ready: boolean;
}

export class Sequencer {
  private readonly progress = new Map<number, FollowerProgress>();
  private readonly electedMs: number;
  /** The first entry of this term. */
  private readonly first: number;
  private sent: number;
  private announced = 0;
  private beatDueMs = 0;
  private beats = 0;
  /** By when the last broadcast, and the last repair for each host, should have arrived. */
  private arrivedMs = 0;
  private readonly repairs = new Map<number, { readonly first: number; readonly arrivedMs: number }>();
  private handover: { readonly endsMs: number; askDueMs: number } | undefined;

  constructor(
    private readonly state: OrderState,
    private readonly neededVoters: Set<number>,
  ) {
    const { log, options } = state;
    this.electedMs = options.clock.steadyMs;
    this.sent = log.last;
    this.first = log.last + 1;
    if (log.last === 0) this.change({ ...log.membership, lineage: options.random.u32() || 1 });
    else this.noop();
  }

  /** Whether an entry of this term is committed, and with it all that earlier terms committed. */
  get established(): boolean {
    return this.state.commit >= this.first;
  }

  /** Until the next heartbeat. */
  get restMs(): number {
    const { clock, timing } = this.state.options;
    return Math.max(1, Math.ceil(this.beatDueMs + timing.tickMs / 2 - clock.steadyMs));
  }

  get mayChangeMembership(): boolean {
    const { log, commit } = this.state;
    return this.established && !this.handover && log.membershipPosition <= commit;
  }

  /** During a handover the message is dropped; its origin sends it again to the next sequencer. */
  submit(message: Buffer): void {
    if (!this.handover) this.put(message);
  }

  change(membership: Membership): void {
    this.put(makeMessage(EntryKind.membership, 256, (writer) => writeMembership(writer, membership)));
  }

  private noop(): void {
    this.put(makeMessage(EntryKind.noop, 0, () => {}));
  }

  resetTime(): void {
    const message = makeMessage(EntryKind.timeReset, 0, () => {});
    this.put(message, 0);
  }

  private put(message: Buffer, earliestMs = this.state.log.tip.timeMs): void {
    const { log, hardState, options } = this.state;
    const timeMs = Math.max(earliestMs, Math.floor(options.clock.wallMs));
    this.state.put({ position: log.last + 1, term: hardState.term, timeMs, message });
  }

  /** A new boot may hold less than the last one acknowledged, and is not the one that voted. */
  forget(host: number): void {
    this.neededVoters.delete(host);
    this.progress.delete(host);
  }

  onAck(from: number, ack: Ack): void {
    const { log, options, hardState } = this.state;
    let peer = this.progress.get(from);
    if (!peer) {
      peer = { match: 0, heardMs: 0, mayHaveForgotten: false, proofAt: undefined, ready: false };
      this.progress.set(from, peer);
    }
    peer.heardMs = options.clock.steadyMs;
    peer.match = Math.max(peer.match, Math.min(ack.match, log.last));
    peer.ready = ack.ready;
    peer.mayHaveForgotten = ack.nonce !== 0;
    if (!ack.nonce) return;

    // Once others commit, without it, an entry newer than all it forgot, no forgotten promise can matter.
    if (ack.wantsReinstating && peer.proofAt === undefined && !this.handover) {
      this.noop();
      peer.proofAt = log.last;
    }
    const proved = peer.proofAt !== undefined && Math.min(peer.match, this.state.commit) >= peer.proofAt;
    if (proved || (this.neededVoters.has(from) && peer.match >= this.first)) {
      options.lan.signal(from, startMessage(ToPeer.reinstate).uint(hardState.term).uint(ack.nonce).finish());
    }
  }

  onRepair(from: number, first: number, sawGap: boolean): void {
    const { log, hardState, options } = this.state;
    // What it misses may be on its way already, behind a large message.
    const nowMs = options.clock.steadyMs;
    const last = this.repairs.get(from);
    if (options.lan.backlogBytes(from) > 0 || (last?.first === first && nowMs < last.arrivedMs)) return;
    if (first > log.last || (!sawGap && (options.lan.backlogBytes("all") > 0 || nowMs < this.arrivedMs))) return;
    if (first <= log.base.position) {
      const writer = startMessage(ToPeer.rebase, 256).uint(hardState.term).uint(this.state.commit);
      writeBase(writer, log.base);
      options.lan.send(from, writer.finish());
    }
    const { message } = append(this.state, Math.max(first, log.base.position + 1));
    this.repairs.set(from, { first, arrivedMs: nowMs + message.length / SLOW_BYTES_A_MS });
    options.lan.send(from, message);
  }

  private matchOf(id: number): number {
    const { options, hardState, durable } = this.state;
    if (id === options.self) return hardState.mayHaveForgotten ? 0 : durable;
    const peer = this.progress.get(id);
    return peer && !peer.mayHaveForgotten ? peer.match : 0;
  }

  updateCommit(): void {
    const { state } = this;
    const { log, options } = state;
    const mayCount = state.durable >= this.first && (this.established || this.neededVoters.has(options.self));
    if (state.hardState.mayHaveForgotten && mayCount) state.reinstate(options.self);
    if (state.commit === log.last) return;
    const { membership } = log;
    for (const { id } of membership.members) {
      const position = this.matchOf(id);
      // Only entries of this term commit by counting: an older one can be on a quorum and still be replaced.
      if (position <= state.commit || position < this.first) continue;
      if (isQuorum(membership, (voter) => this.matchOf(voter) >= position)) state.commitThrough(position);
    }
  }

  /** Whether the host answers, and its answers count. */
  isActive(id: number): boolean {
    const { options, hardState } = this.state;
    if (id === options.self) return !hardState.mayHaveForgotten || this.neededVoters.has(id);
    const peer = this.progress.get(id);
    if (!peer || (peer.mayHaveForgotten && !this.neededVoters.has(id))) return false;
    return this.isRecent(peer.heardMs);
  }

  /** Whether the host answers and holds the cluster's state. */
  isReady(id: number): boolean {
    const { options } = this.state;
    if (id === options.self) return options.isReady();
    const peer = this.progress.get(id);
    return peer?.ready === true && this.isRecent(peer.heardMs);
  }

  isFit(id: number): boolean {
    return this.isActive(id) && this.isReady(id);
  }

  get hasQuorum(): boolean {
    return this.isRecent(this.electedMs) || isQuorum(this.state.log.membership, (id) => this.isActive(id));
  }

  private isRecent(ms: number): boolean {
    const { clock, timing } = this.state.options;
    return clock.steadyMs - ms < QUORUM_PATIENCE * timing.electionMs;
  }

  /** Takes no more messages, and asks the first voter that has them all to stand at once. */
  handOver(): void {
    const { clock, timing } = this.state.options;
    this.handover ??= { endsMs: clock.steadyMs + 4 * timing.electionMs, askDueMs: 0 };
  }

  private advanceHandover(): void {
    const { handover } = this;
    if (!handover) return;
    const { log, hardState, options } = this.state;
    const nowMs = options.clock.steadyMs;
    if (nowMs > handover.endsMs) this.handover = undefined;
    if (nowMs < handover.askDueMs) return;
    const successors = log.membership.voters.filter((id) => id !== options.self && this.matchOf(id) === log.last);
    const successor = successors.find((id) => this.isFit(id)) ?? successors.find((id) => this.isActive(id));
    if (successor === undefined) return;
    options.lan.signal(successor, startMessage(ToPeer.takeOver).uint(hardState.term).finish());
    handover.askDueMs = nowMs + 2 * options.timing.heartbeatMs;
  }

  private advanceMembership(): void {
    const { membership } = this.state.log;
    if (!this.mayChangeMembership) return;
    if (membership.outgoing.length > 0) {
      // A host that wrote itself out and then crashed could neither stand nor vote for a shorter log.
      if (membership.voters.includes(this.state.options.self)) this.change(settled(membership));
      else this.handOver();
      return;
    }
    const waiting = membership.members.find(
      ({ id, role }) => role === "voter" && !membership.voters.includes(id) && this.isFit(id) && this.matchOf(id) > 0,
    );
    if (waiting) this.change(withVoter(membership, waiting.id));
  }

  private broadcast(): void {
    const { log, options } = this.state;
    while (this.sent < log.last) {
      const batch = append(this.state, this.sent + 1);
      options.lan.broadcast(batch.message);
      this.sent = batch.through;
      this.arrivedMs = Math.max(this.arrivedMs, options.clock.steadyMs + batch.message.length / SLOW_BYTES_A_MS);
    }
  }

  flush(): void {
    const { log, hardState, commit, options } = this.state;
    const isDue = options.clock.steadyMs >= this.beatDueMs;
    const wantsAck = isDue && (this.beats++ % IDLE_BEATS === 0 || commit < log.last || this.handover !== undefined);
    if (isDue) {
      this.beatDueMs = options.clock.steadyMs + options.timing.heartbeatMs - options.timing.tickMs / 2;
      this.advanceMembership();
    }
    this.broadcast();
    this.advanceHandover();

    // A follower that makes a quorum with this host commits by itself, a hop sooner, once it knows this host's part.
    const { membership } = log;
    const durable = this.matchOf(options.self);
    const pairsSuffice =
      !membership.coterie && membership.voters.length <= 3 && membership.members.length === membership.voters.length;
    const news = pairsSuffice && log.membershipPosition <= this.announced ? Math.max(commit, durable) : commit;
    if (!isDue && news <= this.announced) return;
    this.announced = news;
    const beat = { term: hardState.term, lineage: membership.lineage, commit, durable, tip: log.tip, wantsAck };
    options.lan.signal("all", heartbeat(beat));
  }
}
