// Sharing out jobs with no manager: every object that has the capability is asked for a bid, and the lowest gets the job.
import { ownCopy, type Reader, type Writer } from "../../core/bytes.js";
import { type ErrorCode, IdpsError } from "../../core/errors.js";
import { decodeValue, encodeValue } from "../../core/values/index.js";
import { Internal, internalBody, ownBodies, ownBody } from "../call-format.js";
import { AWARD, answer, finishPending, outerOf, respond } from "../calls/answers.js";
import { dispatch, tooWide } from "../calls/dispatch.js";
import type { Directory } from "../directory/directory.js";
import type { Feature } from "../directory/feature.js";
import type { Caller, Envelope, ReplyTo } from "../directory/object-record.js";
import type { PendingKind, PendingOperation } from "../directory/pending.js";
import { Attachment, OutputKind } from "../output-kinds.js";
import type { Registration, Registrations } from "../registrations/registrations.js";
import { endingOf, failureOf, failureResult, valueResult } from "../result.js";
import type { Timers } from "../timers/timers.js";

/** A bidder that is slower than this is passed over, if another has bid. Later rounds are longer. */
const ROUND_MS = 200;
const LONGEST_ROUND_MS = 1600;
const BID = 0;
const NUMBER_BYTES = 10;
const PLAIN_BID = internalBody(Internal.plainBid).finish();
/** What a call fails with if its method did not throw, and yet gave nothing that can be sent. */
const UNSENT: readonly ErrorCode[] = ["BAD_VALUE", "TOO_LARGE", "FORBIDDEN"];
const IN_TRANSACTION = failureResult(
  "FORBIDDEN",
  "not-run",
  "A job could not be rolled back, so a transaction cannot offer one. Use this.ctx.send to have it offered after the commit.",
);

/** A job on offer to a capability. */
interface Auction extends PendingOperation {
  readonly capability: string;
  readonly job: Buffer;
  /** By object. A number is its bid. */
  readonly standings: Map<number, "asked" | "declined" | "failed" | number>;
  /** How many of them are "asked". In no checkpoint. */
  asked: number;
  /** Some object's method for the job has run, and thrown. */
  hasRun: boolean;
  /** The object that is doing the job, or 0. */
  winner: number;
  /** The timer that ends the present round of bids, and how many have ended. */
  roundEnd: number;
  rounds: number;
  lastFailure: string;
}

export class Jobs implements Feature, PendingKind {
  readonly requests: Feature["requests"] = {
    [OutputKind.offer]: (call, to, r) =>
      call.transaction ? answer(this.directory, call, to.caller.counter, IN_TRANSACTION) : this.offer(to, r),
  };

  constructor(
    private readonly directory: Directory,
    private readonly timers: Timers,
    private readonly registrations: Registrations,
  ) {}

  private providers(capability: string): ReadonlyMap<number, Registration> {
    return this.registrations.under(Attachment.capability + capability);
  }

  offer(to: ReplyTo, r: Reader): void {
    const { directory } = this;
    const [capability, timeoutMs, job] = [r.string(), r.uint(), ownCopy(r.rest())];
    const refusal = directory.pending.overload ?? tooWide("A job", job, this.providers(capability).size);
    if (refusal) {
      respond(directory, to, refusal);
      return;
    }
    const id = directory.nextId++;
    const deadline = this.timers.set(id, timeoutMs);
    const fresh = { standings: new Map(), asked: 0, hasRun: false, winner: 0, roundEnd: 0, rounds: 0, lastFailure: "" };
    this.invite(directory.pending.put<Auction>({ kind: this, id, to, deadline, capability, job, ...fresh }));
  }

  private ask(auction: Auction, { object }: Registration, call: number, body: Buffer): void {
    const caller = { object: auction.id, call, counter: object.id };
    dispatch(this.directory, { object, body, session: 0, request: 0, caller, transaction: undefined });
  }

  /** Starts a round. Those that declined are asked again, and so are newcomers. */
  private invite(auction: Auction): void {
    auction.roundEnd = this.timers.set(auction.id, Math.min(ROUND_MS * 2 ** auction.rounds, LONGEST_ROUND_MS));
    const bodyFor = ownBodies([auction.job]);
    for (const [id, provider] of [...this.providers(auction.capability)]) {
      // The object that offers is waiting for the outcome, and so could not answer.
      if ((auction.standings.get(id) ?? "declined") !== "declined" || id === auction.to.caller?.object) continue;
      auction.standings.set(id, "asked");
      auction.asked++;
      this.ask(auction, provider, BID, provider.bid ? bodyFor(provider.bid) : PLAIN_BID);
    }
    this.passDeploy(auction);
  }

  /**
   * An offer does not wait for any one bid, so bids are not in the graph of waits. But a deploy that holds the bidders
   * while it waits for the offerer would starve it. Each round looks again, since the deploy may come to wait later.
   */
  private passDeploy(auction: Auction): void {
    const { locks, migration } = this.directory;
    const deploy = migration?.owner.inTable;
    const offerer = outerOf(this.directory, auction.to.caller)?.object;
    if (!deploy || !offerer || !locks.waits.graph.reaches(deploy, offerer)) return;
    for (const { object } of this.providers(auction.capability).values()) {
      const queue = object.gate && deploy.holds.has(object.gate) ? [...object.gate.queue] : [];
      const bid = queue.find((one) => !one.owner && (one.payload as Envelope).caller?.object === auction.id);
      if (bid) locks.letPass(deploy, bid);
    }
  }

  /** False if there is no bid. Of equal bids, that of the object which has gone longest without a job wins. */
  private award(auction: Auction): boolean {
    const costOf = ({ object }: Registration): number => auction.standings.get(object.id) as number;
    const bidders = [...this.providers(auction.capability).values()].filter((one) => typeof costOf(one) === "number");
    const [best] = bidders.sort((a, b) => costOf(a) - costOf(b) || a.lastWon - b.lastWon);
    if (!best) return false;
    this.timers.delete(auction.roundEnd);
    auction.roundEnd = 0;
    auction.winner = best.object.id;
    this.registrations.put(best).lastWon = this.directory.nextId++;
    this.ask(auction, best, AWARD, ownBody(best.method, [auction.job]));
    return true;
  }

  onReply(auction: Auction, { call, counter }: Caller, result: Buffer): void {
    this.directory.pending.put(auction);
    if (call === AWARD) {
      this.onJobDone(auction, result);
      return;
    }
    const failure = failureOf(result);
    const bid = !failure && result.length <= NUMBER_BYTES ? endingOf(result).value : undefined;
    if (failure) this.noteFailure(auction, counter, failure);
    if (auction.standings.get(counter) === "asked") auction.asked--;
    auction.standings.set(counter, Number.isFinite(bid) ? (bid as number) : "declined");
    if (!auction.winner && (auction.asked === 0 || (auction.rounds > 0 && Number.isFinite(bid)))) this.award(auction);
  }

  private noteFailure(auction: Auction, id: number, { message }: Error): void {
    auction.lastFailure = `${this.directory.objects.get(id)?.name}: ${message.slice(0, 200)}`.toWellFormed();
  }

  private onJobDone(auction: Auction, result: Buffer): void {
    const { directory } = this;
    const failure = failureOf(result);
    if (!failure) {
      // The winner's result takes the place of the null, as it stands.
      const by = directory.objects.get(auction.winner)?.name ?? "";
      const head = valueResult({ by, result: null }).subarray(0, -encodeValue(null, "").length);
      this.finish(auction, Buffer.concat([head, result.subarray(1)]));
      return;
    }
    // It may have done the job, so nobody else may be given it.
    const { code, outcome } = failure instanceof IdpsError ? failure : { code: undefined, outcome: "ran" };
    if (outcome === "unknown" || (outcome === "ran" && code && UNSENT.includes(code))) {
      this.finish(auction, result);
      return;
    }
    auction.hasRun ||= outcome === "ran";
    this.noteFailure(auction, auction.winner, failure);
    auction.standings.set(auction.winner, "failed");
    auction.winner = 0;
    const { caller } = auction.to;
    const outer = outerOf(directory, caller);
    if (outer && caller) {
      directory.edit(outer).waits.delete(caller.counter);
      directory.untie(outer, caller.counter);
    }
    if (!this.timers.all.has(auction.deadline)) this.giveUp(auction);
    else if (!this.award(auction)) this.invite(auction);
  }

  onTimer(auction: Auction, timer: number): void {
    // A job that has been given out is waited for, however long it takes.
    if (auction.winner) return;
    this.directory.pending.put(auction).rounds++;
    if (this.award(auction)) return;
    if (timer === auction.deadline) this.giveUp(auction);
    else this.invite(auction);
  }

  private giveUp(auction: Auction): void {
    const all = [...auction.standings.values()];
    const count = (standing: string): number => all.filter((each) => each === standing).length;
    const why =
      all.length === 0
        ? "no other object provides it. One must call this.ctx.provide first"
        : `${count("declined")} declined, ${count("failed")} failed and ${count("asked")} did not answer`;
    const last = auction.lastFailure && ` The last error was from ${auction.lastFailure}`;
    const message = `Nobody took the ${JSON.stringify(auction.capability)} job by its deadline: ${why}.${last}`;
    this.finish(auction, failureResult("NO_TAKER", auction.hasRun ? "ran" : "not-run", message));
  }

  private finish(auction: Auction, result: Buffer): void {
    finishPending(this.directory, this.timers, auction, result, auction.roundEnd);
  }

  write(w: Writer, { capability, job, winner, roundEnd, rounds, lastFailure, standings, hasRun }: Auction): Writer {
    w.string(capability).bytes(job).uint(winner).uint(roundEnd).uint(rounds).string(lastFailure);
    w.list([...standings], ([id, standing]) => w.uint(id).bytes(encodeValue(standing, "bid")));
    return hasRun ? w.bool(true) : w;
  }

  read(head: PendingOperation, r: Reader): Auction {
    const offer = { capability: r.string(), job: r.bytes() };
    const state = { winner: r.uint(), roundEnd: r.uint(), rounds: r.uint(), lastFailure: r.string() };
    const standings = new Map(r.list(() => [r.uint(), decodeValue(r.bytes())])) as Auction["standings"];
    const asked = [...standings.values()].filter((standing) => standing === "asked").length;
    return { ...head, ...offer, ...state, standings, asked, hasRun: r.more && r.bool() };
  }
}
