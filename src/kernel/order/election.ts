import { isBehind } from "./entry.js";
import { isQuorum, isVoter } from "./membership.js";
import { Ballot, Standing, type VoteReply, type VoteRequest, voteReply, voteRequest } from "./messages.js";
import type { OrderState } from "./state.js";

/** No vote counts later than this many election time-outs after it was asked for. Pardons rely on it. */
export const CANDIDACY_LIMIT = 5;
/** How long a quorum of empty hosts listens for one with history before it founds a cluster. */
const FOUNDING_GRACE_MS = 2000;

interface Campaign {
  readonly pre: boolean;
  readonly term: number;
  readonly endsRealMs: number;
  /** The standing of each host that granted its vote. */
  readonly grants: Map<number, number>;
}

export interface ElectionEvents {
  enterTerm(term: number): void;
  /** `pardoned` are forgetful hosts whose votes were needed: they count again once they hold the new log. */
  onWon(pardoned: ReadonlySet<number>): void;
}

/** Raft's elections with pre-vote, and the rules for hosts that have lost or damaged their disks. */
export class Election {
  private campaign: Campaign | undefined;
  private attempts = 0;
  private dueMs = 0;
  private heardOfHistory = false;

  constructor(
    private readonly state: OrderState,
    private readonly events: ElectionEvents,
  ) {
    this.postpone();
  }

  /** A sequencer was heard, or a vote given: no reason to stand for now. */
  postpone(): void {
    const { clock, random, timing } = this.state.options;
    this.campaign = undefined;
    this.attempts = 0;
    this.dueMs = clock.steadyMs + timing.electionMs * random.between(1, 1.4);
  }

  /** The sequencer is known to be gone, so there is no time-out to wait for. */
  hurry(): void {
    const { clock, random, timing } = this.state.options;
    this.dueMs = Math.min(this.dueMs, clock.steadyMs + timing.electionMs * random.between(0, 0.4));
  }

  tick(): void {
    if (this.state.options.clock.steadyMs >= this.dueMs) this.stand(Ballot.pre);
  }

  stand(ballot: number): void {
    const { log, vows, options } = this.state;
    const { clock, random, timing, store, lan, self } = options;
    const pre = ballot === Ballot.pre;
    // Only real rounds back off, to outlast a slow disk: a pre-vote writes nothing.
    if (!pre) this.attempts = Math.min(this.attempts + 1, CANDIDACY_LIMIT);
    this.dueMs = clock.steadyMs + timing.electionMs * random.between(0.4, 1) * (pre ? 0.6 : this.attempts);
    this.campaign = undefined;
    if (!isVoter(log.membership, self) || vows.floor) return;

    const term = vows.term + 1;
    if (!pre) {
      this.events.enterTerm(term);
      store.vow({ votedFor: self });
    }
    const endsRealMs = clock.realMs + timing.electionMs * CANDIDACY_LIMIT;
    const campaign: Campaign = { pre, term, endsRealMs, grants: new Map() };
    this.campaign = campaign;
    const ask = (): void => {
      if (this.campaign !== campaign) return;
      lan.signal("all", voteRequest({ term, lineage: log.membership.lineage, ballot, tip: log.tip }));
      this.count(campaign, self, this.standing);
    };
    if (pre) ask();
    else store.afterSync(ask);
  }

  private get standing(): number {
    const { vows, log, options } = this.state;
    if (!vows.amnesia) return Standing.trusted;
    return log.last === 0 && options.founder ? Standing.founder : Standing.forgetful;
  }

  onRequest(from: number, request: VoteRequest, hasSequencer: boolean): void {
    const { log, vows, options } = this.state;
    const pre = request.ballot === Ballot.pre;
    if (request.tip.position > 0) this.heardOfHistory = true;
    // A host that merely cannot hear the sequencer must not unseat it.
    const open = !hasSequencer || request.ballot === Ballot.handover;
    if (open && !pre && request.term > vows.term) this.events.enterTerm(request.term);

    // A damaged entry is not an absent one: the floor stands for what this host once held.
    const upToDate = !isBehind(request.tip, log.tip) && !(vows.floor && isBehind(request.tip, vows.floor));
    const free = pre ? request.term > vows.term : request.term === vows.term && [0, from].includes(vows.votedFor);
    const granted = open && upToDate && free;
    const { standing } = this;
    const reply = voteReply({
      term: vows.term,
      askedTerm: request.term,
      pre,
      granted,
      standing,
      hasHistory: log.last > 0,
    });
    if (pre || !granted) {
      // Of two hosts that ask at once only one goes on, or they would split the real vote.
      if (granted && this.campaign?.pre && from < options.self) this.abandon();
      options.lan.signal(from, reply);
      return;
    }
    options.store.vow({ votedFor: from });
    this.postpone();
    options.store.afterSync(() => options.lan.signal(from, reply));
  }

  onReply(from: number, reply: VoteReply): void {
    if (reply.hasHistory) this.heardOfHistory = true;
    const { campaign } = this;
    if (!reply.granted && reply.term > this.state.vows.term) this.events.enterTerm(reply.term);
    else if (reply.granted && campaign?.term === reply.askedTerm && campaign.pre === reply.pre) {
      this.count(campaign, from, reply.standing);
    }
  }

  abandon(): void {
    this.campaign = undefined;
  }

  private count(campaign: Campaign, voter: number, standing: number): void {
    if (this.state.options.clock.realMs > campaign.endsRealMs) return;
    campaign.grants.set(voter, standing);
    const outcome = this.outcome(campaign.grants);
    if (outcome === "undecided") return;
    if (campaign.pre) {
      this.stand(Ballot.real);
      return;
    }
    this.postpone();
    this.events.onWon(new Set(outcome === "quorum" ? [] : campaign.grants.keys()));
  }

  /**
   * A host that lost its disk may have forgotten entries, so its vote does not count towards a quorum. It does count
   * when every voter agrees, since then no better log exists, and when a quorum of empty hosts founds the cluster.
   */
  private outcome(grants: ReadonlyMap<number, number>): "undecided" | "quorum" | "exception" {
    const { log, options } = this.state;
    const { membership } = log;
    if (isQuorum(membership, (id) => grants.get(id) === Standing.trusted)) return "quorum";
    if ([...membership.voters, ...membership.outgoing].every((id) => grants.has(id))) return "exception";
    const mayFound = log.last === 0 && !this.heardOfHistory && options.clock.steadyMs > FOUNDING_GRACE_MS;
    return mayFound && isQuorum(membership, (id) => grants.get(id) === Standing.founder) ? "exception" : "undecided";
  }
}
