import { ownCopy, type Reader } from "../../core/bytes.js";
import { type ErrorCode, IdpsError } from "../../core/errors.js";
import { encodeValue } from "../../core/values/index.js";
import { Internal, internalBody, ownBodies, ownBody } from "../internal.js";
import { Attachment } from "../outputs.js";
import { endingOf, failureOf, failureResult, valueResult } from "../result.js";
import { AWARD, finishErrand, noRoomForErrand, outerOf, respond } from "./answers.js";
import { setAlarm } from "./attachments.js";
import type { Auction, Role } from "./cooperation.js";
import type { Directory } from "./directory.js";
import { dispatch, tooWide } from "./dispatch.js";
import type { Caller, Envelope, ReplyTo } from "./model.js";

// Sharing out work with no manager: every object that has the capability is asked for a bid, and the lowest gets the job.

/** A bidder that is slower than this is passed over, if another has bid. Later rounds are longer. */
const ROUND_MS = 200;
const LONGEST_ROUND_MS = 1600;
const BID = 0;
const NUMBER_BYTES = 10;
const PLAIN_BID = internalBody(Internal.plainBid).finish();
/** What a call fails with if its method did not throw, and yet gave nothing that can be sent. */
const UNSENT: readonly ErrorCode[] = ["BAD_VALUE", "TOO_LARGE", "FORBIDDEN"];

const rollOf = (directory: Directory, { capability }: Pick<Auction, "capability">): ReadonlyMap<number, Role> =>
  directory.rolls.get(Attachment.capability + capability) ?? new Map();

export function offer(directory: Directory, to: ReplyTo, r: Reader): void {
  const [capability, timeoutMs, job] = [r.string(), r.uint(), ownCopy(r.rest())];
  const refusal = noRoomForErrand(directory) ?? tooWide("A job", job, rollOf(directory, { capability }).size);
  if (refusal) {
    respond(directory, to, refusal);
    return;
  }
  const id = directory.nextId++;
  const deadline = setAlarm(directory, id, timeoutMs).id;
  const fresh = { standings: new Map(), asked: 0, hasRun: false, winner: 0, roundEnd: 0, rounds: 0, lastFailure: "" };
  invite(directory, directory.errands.put<Auction>({ is: "auction", id, to, deadline, capability, job, ...fresh }));
}

function ask(directory: Directory, auction: Auction, { object }: Role, call: number, body: Buffer): void {
  const caller = { object: auction.id, call, counter: object.id };
  dispatch(directory, { object, body, session: 0, request: 0, caller, tenant: undefined });
}

/** Starts a round. Those that declined are asked again, and so are newcomers. */
function invite(directory: Directory, auction: Auction): void {
  auction.roundEnd = setAlarm(directory, auction.id, Math.min(ROUND_MS * 2 ** auction.rounds, LONGEST_ROUND_MS)).id;
  const bodyFor = ownBodies([auction.job]);
  for (const [id, role] of [...rollOf(directory, auction)]) {
    // The object that offers is waiting for the outcome, and so could not answer.
    if ((auction.standings.get(id) ?? "declined") !== "declined" || id === auction.to.caller?.object) continue;
    auction.standings.set(id, "asked");
    auction.asked++;
    ask(directory, auction, role, BID, role.bid ? bodyFor(role.bid) : PLAIN_BID);
  }
  passDeploy(directory, auction);
}

/**
 * An offer does not wait for any one bid, so bids are not in the graph of waits. But a deploy that holds the bidders
 * while it waits for the offerer would starve it. Each round looks again, since the deploy may come to wait later.
 */
function passDeploy(directory: Directory, auction: Auction): void {
  const { locks, upgrade } = directory;
  const offerer = outerOf(directory, auction.to.caller)?.object;
  if (!upgrade || !offerer || !locks.waits.graph.reaches(upgrade.tenant.owner, offerer)) return;
  const { owner } = upgrade.tenant;
  for (const { object } of rollOf(directory, auction).values()) {
    const queue = object.gate && owner.holds.has(object.gate) ? [...object.gate.queue] : [];
    const bid = queue.find((one) => !one.owner && (one.cargo as Envelope).caller?.object === auction.id);
    if (bid) locks.letPass(owner, bid);
  }
}

/** False if there is no bid. Of equal bids, that of the object which has gone longest without a job wins. */
function award(directory: Directory, auction: Auction): boolean {
  const costOf = ({ object }: Role): number => auction.standings.get(object.id) as number;
  const bidders = [...rollOf(directory, auction).values()].filter((role) => typeof costOf(role) === "number");
  const [best] = bidders.sort((a, b) => costOf(a) - costOf(b) || a.lastWon - b.lastWon);
  if (!best) return false;
  directory.alarms.delete(auction.roundEnd);
  auction.roundEnd = 0;
  auction.winner = best.object.id;
  directory.roles.put(best).lastWon = directory.nextId++;
  ask(directory, auction, best, AWARD, ownBody(best.method, [auction.job]));
  return true;
}

export function onAuctionReply(
  directory: Directory,
  auction: Auction,
  { call, counter }: Caller,
  result: Buffer,
): void {
  directory.errands.put(auction);
  if (call === AWARD) {
    onJobDone(directory, auction, result);
    return;
  }
  const failure = failureOf(result);
  const bid = !failure && result.length <= NUMBER_BYTES ? endingOf(result).value : undefined;
  if (failure) noteFailure(directory, auction, counter, failure);
  if (auction.standings.get(counter) === "asked") auction.asked--;
  auction.standings.set(counter, Number.isFinite(bid) ? (bid as number) : "declined");
  if (!auction.winner && (auction.asked === 0 || (auction.rounds > 0 && Number.isFinite(bid))))
    award(directory, auction);
}

function noteFailure(directory: Directory, auction: Auction, id: number, { message }: Error): void {
  auction.lastFailure = `${directory.objects.get(id)?.name}: ${message.slice(0, 200)}`.toWellFormed();
}

function onJobDone(directory: Directory, auction: Auction, result: Buffer): void {
  const failure = failureOf(result);
  if (!failure) {
    // The winner's result takes the place of the null, as it stands.
    const by = directory.objects.get(auction.winner)?.name ?? "";
    const head = valueResult({ by, result: null }).subarray(0, -encodeValue(null, "").length);
    finishErrand(directory, auction, Buffer.concat([head, result.subarray(1)]));
    return;
  }
  // It may have done the job, so nobody else may be given it.
  const { code, outcome } = failure instanceof IdpsError ? failure : { code: undefined, outcome: "ran" };
  if (outcome === "unknown" || (outcome === "ran" && code && UNSENT.includes(code))) {
    finishErrand(directory, auction, result);
    return;
  }
  auction.hasRun ||= outcome === "ran";
  noteFailure(directory, auction, auction.winner, failure);
  auction.standings.set(auction.winner, "failed");
  auction.winner = 0;
  const { caller } = auction.to;
  const outer = outerOf(directory, caller);
  if (outer && caller) {
    directory.edit(outer).waits.delete(caller.counter);
    directory.untie(outer, caller.counter);
  }
  if (!directory.alarms.all.has(auction.deadline)) giveUp(directory, auction);
  else if (!award(directory, auction)) invite(directory, auction);
}

export function onAuctionAlarm(directory: Directory, auction: Auction, alarm: number): void {
  // A job that has been given out is waited for, however long it takes.
  if (auction.winner) return;
  directory.errands.put(auction).rounds++;
  if (award(directory, auction)) return;
  if (alarm === auction.deadline) giveUp(directory, auction);
  else invite(directory, auction);
}

function giveUp(directory: Directory, auction: Auction): void {
  const all = [...auction.standings.values()];
  const count = (standing: string): number => all.filter((each) => each === standing).length;
  const why =
    all.length === 0
      ? "no other object provides it. One must call this.ctx.provide first"
      : `${count("declined")} declined, ${count("failed")} failed and ${count("asked")} did not answer`;
  const last = auction.lastFailure && ` The last error was from ${auction.lastFailure}`;
  const message = `Nobody took the ${JSON.stringify(auction.capability)} job by its deadline: ${why}.${last}`;
  finishErrand(directory, auction, failureResult("NO_TAKER", auction.hasRun ? "ran" : "not-run", message));
}
