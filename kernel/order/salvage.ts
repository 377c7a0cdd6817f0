// Fills holes in a damaged log from the peers while there is no sequencer to do it, as when each host has lost a
// different entry. A position and a term identify an entry on every host.
import type { Reader } from "../../core/bytes.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import type { LogRecord } from "../storage/segment.js";
import { bodyOf, EntryKind, isBehind, isIntact, kindOf, readTip, type Tip, writeTip } from "./entry-log.js";
import { readMembership } from "./membership.js";
import type { OrderState } from "./order-state.js";

const keyOf = ({ position, term }: Tip): string => `${position} ${term}`;
const before = ({ entry, previousTerm }: LogRecord): Tip => ({ position: entry.position - 1, term: previousTerm });

/** Works back from the last sound record, since each names the term of the one before, and asks for those it lacks. */
export class Salvage {
  /** Sound records that are not in the log. Peers may need them even if this host cannot use them. */
  private readonly spares: Map<string, LogRecord>;
  /** The records to put back, the newest first. */
  private chain: LogRecord[] = [];
  private wanted: Tip | undefined;
  private readonly lacking = new Set<number>();
  private askDueMs = 0;
  /** Whether to go through the spares again when there is no sequencer. */
  private isDue = false;

  constructor(
    private readonly state: OrderState,
    stranded: readonly LogRecord[],
  ) {
    this.spares = new Map(stranded.map((record) => [keyOf(record.entry), record]));
    this.startBelow(Infinity);
  }

  /** Whether this host's log may yet grow by itself. */
  get isBusy(): boolean {
    return this.wanted !== undefined;
  }

  /** A sequencer's log is the better source. */
  abandon(): void {
    this.wanted = undefined;
    this.isDue = true;
    if (this.chain.length > 0) this.chain = [];
    if (this.spares.size > 0 && this.state.isWhole) this.spares.clear();
  }

  /** A host that has just started may have what no other had. */
  onBoot(host: number): void {
    this.lacking.delete(host);
    this.isDue = true;
  }

  /** Call only while there is no sequencer. True if it has begun again. */
  resume(): boolean {
    if (!this.isDue || this.isBusy || this.spares.size === 0) return false;
    this.isDue = false;
    this.startBelow(Infinity);
    return true;
  }

  private startBelow(position: number): void {
    let best: Tip = this.state.log.tip;
    for (const { entry } of this.spares.values()) if (entry.position < position && isBehind(best, entry)) best = entry;
    this.chain = [];
    this.walkBack(best);
  }

  private walkBack(from: Tip): void {
    const { log, options } = this.state;
    this.wanted = undefined;
    for (let next = from; log.termAt(next.position) !== next.term; ) {
      // What this branch of the log rested on has been replaced by committed entries.
      if (next.position <= this.state.commit) return;
      const record = this.spares.get(keyOf(next));
      if (!record) {
        this.wanted = next;
        this.lacking.clear();
        this.askDueMs = 0;
        return;
      }
      this.chain.push(record);
      next = before(record);
    }
    if (this.chain.length === 0) return;
    for (const { entry } of this.chain.splice(0).reverse()) this.state.put(entry);
    options.logger.info({ position: log.last }, "filled the holes in the log with the other hosts' copies");
  }

  /** The newest voters that this host knows of, which may be beyond the hole. */
  private get voters(): readonly number[] {
    const change = this.chain.find(({ entry }) => kindOf(entry.message) === EntryKind.membership);
    return (change ? readMembership(bodyOf(change.entry.message)) : this.state.log.membership).voters;
  }

  tick(): void {
    const { wanted } = this;
    const { log, hardState, options } = this.state;
    const { clock, lan, self, timing } = options;
    if (!wanted || clock.steadyMs < this.askDueMs) return;
    const alive = lan.liveHosts().flatMap(({ id }) => (lan.isAlive(id) ? [id] : []));
    const haveAllAnswered = [...this.voters, ...alive].every((id) => id === self || this.lacking.has(id));
    // Just after its start, a host has not yet heard of all that are running.
    if (haveAllAnswered && clock.steadyMs > timing.downMs) {
      const fields = { position: wanted.position, asked: this.lacking.size };
      options.logger.warn(fields, "an entry of the log is damaged, and no host that this one hears has a copy");
      this.startBelow(wanted.position);
      return;
    }
    this.askDueMs = clock.steadyMs + timing.electionMs;
    const ask = writeTip(startMessage(ToPeer.entryWanted).u32(hardState.lineage), wanted);
    lan.signal("all", ask.uint(log.last).finish());
  }

  private find(tip: Tip): LogRecord | undefined {
    const { log } = this.state;
    if (tip.position <= log.base.position || log.termAt(tip.position) !== tip.term) return this.spares.get(keyOf(tip));
    return { entry: log.entry(tip.position), previousTerm: log.termAt(tip.position - 1) as number };
  }

  /** Sends the entry and a batch of those before it, or nothing but the question. */
  onWanted(from: number, r: Reader): void {
    const { lan, batchBytes } = this.state.options;
    const wanted = readTip(r);
    const heldThrough = r.uint();
    if (lan.backlogBytes(from) > 0) return;
    const reply = writeTip(startMessage(ToPeer.entriesFound, 256), wanted);
    for (let record = this.find(wanted); record; record = this.find(before(record))) {
      reply.uint(record.previousTerm).uint(record.entry.timeMs).bytes(record.entry.message);
      if (reply.length >= batchBytes || record.entry.position <= heldThrough + 1) break;
    }
    lan.send(from, reply.finish());
  }

  onFound(from: number, r: Reader): void {
    const { wanted } = this;
    let next = readTip(r);
    if (!wanted || keyOf(next) !== keyOf(wanted)) return;
    if (!r.more) this.lacking.add(from);
    while (r.more && next.position > 0) {
      const record = { previousTerm: r.uint(), entry: { ...next, timeMs: r.uint(), message: r.bytes() } };
      if (!isIntact(record.entry.message)) break;
      this.spares.set(keyOf(next), record);
      next = before(record);
    }
    if (this.spares.has(keyOf(wanted))) this.walkBack(wanted);
  }
}
