// Ordered broadcast: Raft, with batches broadcast and gaps repaired on request. This file switches its roles.
import type { Reader } from "../../core/bytes.js";
import { invariant, Malformed } from "../../core/errors.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import type { LogRecord } from "../storage/segment.js";
import { Election } from "./election.js";
import { type EntryLog, isIntact, readBase } from "./entry-log.js";
import { Follower } from "./follower.js";
import { type Membership, memberOf } from "./membership.js";
import {
  type Heartbeat,
  readAck,
  readAppend,
  readHeartbeat,
  readVoteReply,
  readVoteRequest,
  VoteKind,
} from "./messages.js";
import { type OrderOptions, OrderState } from "./order-state.js";
import { Salvage } from "./salvage.js";
import { Sequencer } from "./sequencer.js";

/** A batch of this size is a sign of a cluster that is working as hard as it can. */
const HEAVY_BYTES = 12 * 1024;

export class Order {
  readonly state: OrderState;
  readonly log: EntryLog;
  /** Set while this host holds the role. */
  leading: Sequencer | undefined;
  private following: Follower | undefined;
  private readonly election: Election;
  private readonly salvage: Salvage;

  constructor(
    private readonly options: OrderOptions,
    stranded: readonly LogRecord[],
  ) {
    this.state = new OrderState(options);
    this.log = this.state.log;
    this.salvage = new Salvage(this.state, stranded);
    this.election = new Election(this.state, this.salvage, {
      enterTerm: (term) => this.enterTerm(term),
      onWon: (neededVoters) => {
        this.following = undefined;
        this.salvage.abandon();
        this.leading = new Sequencer(this.state, neededVoters);
        options.logger.info({ term: this.term }, "this host is now the sequencer");
      },
    });
  }

  /** The newest, committed or not. */
  get membership(): Membership {
    return this.log.membership;
  }

  get term(): number {
    return this.state.hardState.term;
  }

  /** The sequencer that this host hears, or 0. */
  get sequencer(): number {
    if (this.leading) return this.options.self;
    return this.heardWithin(10) ? (this.following as Follower).sequencer : 0;
  }

  /** Whether this host's commit position is as good as the sequencer's last word. */
  get caughtUp(): boolean {
    return this.leading?.established ?? this.following?.caughtUp ?? false;
  }

  get silenceMs(): number {
    return this.following ? this.options.clock.steadyMs - this.following.heardMs : 0;
  }

  private heardWithin(timeouts: number): boolean {
    const { clock, timing } = this.options;
    return this.following !== undefined && clock.steadyMs - this.following.heardMs < timeouts * timing.electionMs;
  }

  /** Asks for a place in the order. The message may be lost, so the outbox keeps it until it is delivered. */
  submit(message: Buffer): void {
    if (message.length >= HEAVY_BYTES) this.election.expectDelays(message.length);
    if (this.leading) this.leading.submit(message);
    else if (this.following) {
      const wrapped = startMessage(ToPeer.submit, message.length + 1).raw(message);
      this.options.lan.send(this.following.sequencer, wrapped.finish());
    }
  }

  onBoot(host: number): void {
    this.leading?.forget(host);
    this.election.forget(host);
    this.salvage.onBoot(host);
    this.onGone(host);
  }

  /** The host has stopped, or is no longer believed. */
  onGone(host: number): void {
    if (this.following?.sequencer !== host) return;
    this.following = undefined;
    this.election.hurry();
  }

  receive(from: number, type: number, reader: Reader): void {
    if (type === ToPeer.heartbeat) {
      const beat = readHeartbeat(reader);
      if (this.isForeign(beat.lineage) && beat.commit > 0 && !this.sequencer) this.options.onForeignHistory(from);
      this.follow(from, beat)?.onHeartbeat(beat);
    } else if (type === ToPeer.append) {
      const batch = readAppend(reader);
      if (reader.offset >= HEAVY_BYTES) this.election.expectDelays(reader.offset);
      this.follow(from, batch)?.onAppend(batch);
    } else if (type === ToPeer.ack) {
      const message = readAck(reader);
      if (message.term > this.term) this.enterTerm(message.term);
      else if (message.term === this.term) this.leading?.onAck(from, message);
    } else if (type === ToPeer.submit) {
      const message = reader.rest();
      if (isIntact(message)) this.leading?.submit(message);
    } else if (type === ToPeer.voteRequest) {
      const request = readVoteRequest(reader);
      // A little short of the time-out, so that the first host to time out finds the others willing.
      const hasSequencer = this.leading !== undefined || this.heardWithin(0.75);
      if (!this.isForeign(request.lineage)) this.election.onRequest(from, request, hasSequencer);
    } else if (type === ToPeer.entryWanted) {
      if (!this.isForeign(reader.u32())) this.salvage.onWanted(from, reader);
    } else if (type === ToPeer.entriesFound) this.salvage.onFound(from, reader);
    else if (type === ToPeer.voteReply) this.election.onReply(from, readVoteReply(reader));
    else this.receiveInTerm(from, type, reader.uint(), reader);
  }

  private receiveInTerm(from: number, type: number, term: number, reader: Reader): void {
    if (type === ToPeer.rebase) {
      const [commit, base] = [reader.uint(), readBase(reader)];
      this.follow(from, { term, commit, lineage: base.membership.lineage })?.onRebase(base);
    } else if (type === ToPeer.newerTerm) {
      if (term > this.term) this.enterTerm(term);
    } else if (term !== this.term) return;
    else if (type === ToPeer.repair) this.leading?.onRepair(from, reader.uint(), reader.bool());
    else if (this.following?.sequencer !== from) return;
    else if (type === ToPeer.reinstate) this.following.onReinstate(reader.uint());
    else if (type === ToPeer.takeOver) this.election.stand(VoteKind.handover);
    else throw new Malformed(`unknown message ${type}`);
  }

  isForeign(lineage: number): boolean {
    const known = this.state.hardState.lineage;
    return known !== 0 && lineage !== 0 && lineage !== known;
  }

  /** The follower for a message from a sequencer, unless that one's time is over. */
  private follow(
    from: number,
    { term, lineage, commit }: Pick<Heartbeat, "term" | "lineage" | "commit">,
  ): Follower | undefined {
    if (this.isForeign(lineage)) return undefined;
    if (term < this.term) {
      // Not an acknowledgement: by now the sender may lead this term, and would believe all that it said.
      this.options.lan.signal(from, startMessage(ToPeer.newerTerm).uint(this.term).finish());
      return undefined;
    }
    if (term > this.term) this.enterTerm(term);
    invariant(!this.leading && (this.following?.sequencer ?? from) === from, "a term has one sequencer");
    if (!this.following) {
      this.following = new Follower(this.state, from);
      const sequencer = memberOf(this.membership, from)?.name ?? from;
      this.options.logger.info({ term, sequencer }, `the sequencer is ${sequencer}`);
    }
    const { mayHaveForgotten, catchUpTo } = this.state.hardState;
    if (mayHaveForgotten && catchUpTo === 0 && commit > 0) this.options.store.persist({ catchUpTo: commit });
    this.following.heardMs = this.options.clock.steadyMs;
    this.election.onSequencer();
    this.salvage.abandon();
    return this.following;
  }

  private enterTerm(term: number): void {
    this.options.store.persist({ term, votedFor: 0 });
    if (this.leading) this.election.postpone();
    this.election.abandon();
    this.leading = this.following = undefined;
  }

  /** Runs time-outs and works out what is committed. Comes after a round of inputs, before delivery. */
  advance(): void {
    // What a silent sequencer has verified may change.
    if (this.sequencer === 0 && this.salvage.resume()) this.following = undefined;
    this.salvage.tick();
    if (!this.leading) this.election.tick();
    else if (!this.leading.hasQuorum) {
      this.options.logger.warn({ term: this.term }, "no quorum answers: giving up the sequencer's role");
      this.leading = undefined;
      this.election.postpone();
    }
    this.state.sync();
    (this.leading ?? this.following)?.updateCommit();
  }

  /** Queues what must be written and sent. Comes last in a round. */
  flush(): void {
    this.state.sync();
    (this.leading ?? this.following)?.flush();
    this.state.sync();
  }
}
