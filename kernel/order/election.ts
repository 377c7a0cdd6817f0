// Raft's elections with pre-vote, and the rules for hosts that have lost or damaged their disks.
import { SLOW_BYTES_A_MS } from "../../core/limits.js";
import { isBehind } from "./entry-log.js";
import { isQuorum, isVoter, memberOf } from "./membership.js";
import { VoteKind, type VoteReply, type VoteRequest, VoterStatus, voteReply, voteRequest } from "./messages.js";
import type { OrderState } from "./order-state.js";
import type { Salvage } from "./salvage.js";

/** No vote counts later than this many election time-outs after it was asked for. Reinstating a host relies on it. */
export const CANDIDACY_LIMIT = 8;
/** How long a quorum of empty hosts listens for one with history before it founds a cluster. */
const FOUNDING_GRACE_MS = 2000;
const ADVICE_MS = 10_000;
const STRAINED_MS = 300;
const STRAINED_TIMEOUTS = 7;

interface Campaign {
  readonly pre: boolean;
  readonly term: number;
  endsRealMs: number;
  /** The status of each host that granted its vote. */
  readonly grants: Map<number, number>;
}

interface ElectionEvents {
  enterTerm(term: number): void;
  /** Forgetful hosts among `neededVoters` count again once they hold the new log. */
  onWon(neededVoters: Set<number>): void;
}

export class Election {
  private campaign: Campaign | undefined;
  private attempts = 0;
  private dueMs = 0;
  private heardOfHistory = false;
  /** Votes of this host that are not on disk yet. Its timer stands still meanwhile, or a slow disk would never elect. */
  private unwritten = 0;
  private gaveWay = false;
  private lastWonTerm = 0;
  private strainedUntilMs = 0;
  private adviceDueMs = 2 * FOUNDING_GRACE_MS;

  constructor(
    private readonly state: OrderState,
    private readonly salvage: Salvage,
    private readonly events: ElectionEvents,
  ) {
    this.postpone();
  }

  onSequencer(): void {
    this.attempts = 0;
    this.postpone();
  }

  postpone(): void {
    const { clock, random, timing } = this.state.options;
    this.campaign = undefined;
    this.gaveWay = false;
    const timeouts = random.between(1, 1.3) + (clock.steadyMs < this.strainedUntilMs ? STRAINED_TIMEOUTS : 0);
    this.dueMs = clock.steadyMs + timing.electionMs * timeouts;
  }

  /** Under heavy load a sequencer pauses for its garbage, or for a core, and an election would only add to the load. */
  expectDelays(bytes: number): void {
    const untilMs = this.state.options.clock.steadyMs + STRAINED_MS + (4 * bytes) / SLOW_BYTES_A_MS;
    this.strainedUntilMs = Math.max(this.strainedUntilMs, untilMs);
  }

  /** The sequencer is known to be gone, so there is no time-out to wait for. */
  hurry(): void {
    const { clock, random, timing } = this.state.options;
    this.dueMs = Math.min(this.dueMs, clock.steadyMs + timing.electionMs * random.between(0, 0.4));
  }

  abandon(): void {
    this.campaign = undefined;
  }

  /** The host has started anew, perhaps without the disk that its vote rested on. */
  forget(host: number): void {
    this.campaign?.grants.delete(host);
  }

  tick(): void {
    if (this.unwritten === 0 && this.state.options.clock.steadyMs >= this.dueMs) this.stand(VoteKind.pre);
  }

  private advise(message: string): void {
    const { clock, logger } = this.state.options;
    if (clock.steadyMs < this.adviceDueMs) return;
    this.adviceDueMs = clock.steadyMs + ADVICE_MS;
    logger.warn({}, message);
  }

  /** Gives `then` the time that the write took: the other hosts' disks are likely to be as slow. */
  private vote(candidate: number, then: (writeMs: number) => void): void {
    const { store, clock, timing } = this.state.options;
    const startMs = clock.steadyMs;
    this.unwritten++;
    store.persist({ votedFor: candidate });
    store.afterSync(() => {
      const writeMs = clock.steadyMs - startMs;
      this.unwritten--;
      if (writeMs > (timing.electionMs * CANDIDACY_LIMIT) / 2) {
        this.advise(
          `writing a vote took ${Math.round(writeMs)} ms. If elections fail, set timing = "relaxed" on every host`,
        );
      }
      then(writeMs);
    });
  }

  stand(kind: number): void {
    const { log, hardState, options } = this.state;
    const { clock, random, timing, lan, self } = options;
    const pre = kind === VoteKind.pre;
    this.campaign = undefined;
    this.gaveWay = false;
    this.dueMs = clock.steadyMs + timing.electionMs * random.between(0.25, 0.6);
    // Until it has caught up, a host that is filling an empty disk may hold a membership that is long out of date.
    if (!isVoter(log.membership, self) || log.last < hardState.catchUpTo) return;
    if (options.store.hasLostChange) {
      this.advise(
        "a change of the cluster's hosts is in the damaged part of the log, so this host waits for a sequencer. If no other host has a sound log, restore a backup, or start this one with --accept-loss",
      );
      return;
    }
    if (log.last === 0 && !this.heardOfHistory) {
      this.advise(
        `no cluster is running. It is founded when ${options.founder ? "a quorum of new voters" : "every voter"} has started`,
      );
    }
    if (!options.knowsTime()) return;

    const term = hardState.term + 1;
    if (!pre) this.events.enterTerm(term);
    const campaign: Campaign = { pre, term, endsRealMs: 0, grants: new Map() };
    this.campaign = campaign;
    const ask = (writeMs: number): void => {
      if (this.campaign !== campaign) return;
      const limitMs = timing.electionMs * CANDIDACY_LIMIT;
      campaign.endsRealMs = clock.realMs + limitMs;
      // Only real rounds back off: a pre-vote writes nothing.
      if (!pre) {
        const backOffMs = Math.min(limitMs, 2 * writeMs + timing.electionMs * ++this.attempts);
        this.dueMs = clock.steadyMs + backOffMs * random.between(0.5, 1);
      }
      const { tip, membership } = log;
      const request = { term, lineage: membership.lineage, kind, tip, ledTip: tip.term === this.lastWonTerm };
      lan.signal("all", voteRequest(request));
      this.count(campaign, self, this.statusTowards(request));
    };
    if (pre) ask(0);
    else this.vote(self, ask);
  }

  private statusTowards({ tip, ledTip }: VoteRequest): number {
    const { hardState, log, options } = this.state;
    // A damaged entry is not an absent one: `lostTip` stands for what this host once held.
    const isBehindLostTip = hardState.lostTip && isBehind(tip, hardState.lostTip);
    const coversTail =
      !hardState.tailLostIn || tip.term > hardState.tailLostIn || (tip.term === hardState.tailLostIn && ledTip);
    if (!isBehindLostTip && coversTail && !hardState.mayHaveForgotten) return VoterStatus.trusted;
    if (this.salvage.isBusy) return VoterStatus.salvaging;
    if (isBehindLostTip) return VoterStatus.damaged;
    return log.last === 0 && options.founder ? VoterStatus.founder : VoterStatus.forgetful;
  }

  onRequest(from: number, request: VoteRequest, hasSequencer: boolean): void {
    const { log, hardState, options } = this.state;
    const pre = request.kind === VoteKind.pre;
    if (request.tip.position > 0) this.heardOfHistory = true;
    // A host that merely cannot hear the sequencer must not depose it.
    const open = !hasSequencer || request.kind === VoteKind.handover;
    if (open && !pre && request.term > hardState.term) this.events.enterTerm(request.term);

    const isVoting = this.unwritten > 0 || this.campaign?.pre === false;
    const free = pre
      ? request.term > hardState.term && !isVoting
      : request.term === hardState.term && [0, from].includes(hardState.votedFor);
    const granted = open && free && !isBehind(request.tip, log.tip);
    const status = this.statusTowards(request);
    const hasHistory = log.last > 0;
    const reply = voteReply({ term: hardState.term, askedTerm: request.term, pre, granted, status, hasHistory });
    if (pre || !granted) {
      if (granted) this.giveWay(from);
      options.lan.signal(from, reply);
      return;
    }
    this.campaign = undefined;
    this.vote(from, (writeMs) => {
      this.postpone();
      this.dueMs += writeMs;
      options.lan.signal(from, reply);
    });
  }

  /** Keeps two hosts from splitting the vote. Only once a round, so one that asks and cannot win holds up nobody. */
  private giveWay(to: number): void {
    const { clock, timing, self } = this.state.options;
    if (this.gaveWay || (this.campaign && self < to)) return;
    this.gaveWay = true;
    this.campaign = undefined;
    this.dueMs = Math.max(this.dueMs, clock.steadyMs + timing.electionMs / 2);
  }

  onReply(from: number, reply: VoteReply): void {
    if (reply.hasHistory) this.heardOfHistory = true;
    const { campaign } = this;
    if (!reply.granted && reply.term > this.state.hardState.term) this.events.enterTerm(reply.term);
    else if (reply.granted && campaign?.term === reply.askedTerm && campaign.pre === reply.pre) {
      this.count(campaign, from, reply.status);
    }
  }

  private count(campaign: Campaign, voter: number, status: number): void {
    if (this.state.options.clock.realMs > campaign.endsRealMs) return;
    campaign.grants.set(voter, status);
    const outcome = this.outcome(campaign.grants);
    if (outcome === "undecided") return;
    if (campaign.pre) {
      this.stand(VoteKind.real);
      return;
    }
    this.lastWonTerm = campaign.term;
    this.onSequencer();
    this.events.onWon(new Set(outcome === "quorum" ? [] : campaign.grants.keys()));
  }

  /**
   * A host that lost its disk, or part of its log, may have forgotten entries, so its vote makes no quorum. It does
   * count when every voter agrees, since then no better log exists, and when a quorum of new hosts founds the cluster.
   */
  private outcome(grants: ReadonlyMap<number, number>): "undecided" | "quorum" | "exception" {
    const { log, options } = this.state;
    const { membership } = log;
    const allAre = (status: number): boolean => isQuorum(membership, (id) => grants.get(id) === status);
    if (allAre(VoterStatus.trusted)) return "quorum";
    const isSettled = (id: number): boolean => grants.has(id) && grants.get(id) !== VoterStatus.salvaging;
    if ([...membership.voters, ...membership.outgoing].every(isSettled) && !this.awaitsUnknown(isSettled)) {
      // Entries that a quorum is known to have held may have been acknowledged. Only an operator may give those up.
      const isKnownLoss =
        [...grants.values()].includes(VoterStatus.damaged) &&
        isQuorum(membership, (id) => grants.get(id) !== VoterStatus.trusted);
      if (!isKnownLoss) return "exception";
      this.advise(
        "entries that may have been acknowledged are damaged on every host that had them. Restore a backup, or give them up by starting the damaged hosts with --accept-loss",
      );
    }
    const mayFound = log.last === 0 && !this.heardOfHistory && options.clock.steadyMs > FOUNDING_GRACE_MS;
    return mayFound && allAre(VoterStatus.founder) ? "exception" : "undecided";
  }

  /** The cluster's file knows of voters that a log from before they were added does not. */
  private awaitsUnknown(hasAgreed: (id: number) => boolean): boolean {
    const { log, options } = this.state;
    const isUnknown = (id: number): boolean => !memberOf(log.membership, id) && !log.membership.removed.includes(id);
    const names = options.listedVoters.filter(({ id }) => isUnknown(id) && !hasAgreed(id)).map(({ name }) => name);
    if (names.length > 0) {
      this.advise(
        `waiting for ${names.join(", ")}, which the cluster's file lists and this host's log does not know. Start it, or if it was never added, take it out of the file`,
      );
    }
    return names.length > 0;
  }
}
