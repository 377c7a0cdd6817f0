// A host's part in ring locks (Fujiwara, Fujita and Ishikawa). While the ring changes, it grants nothing: "block mode".
import { type Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { Direct, type DirectUse, directMessage, type HostEnv } from "../direct.js";
import {
  handOver,
  type Inheritance,
  type ManagerNetwork,
  PageExchange,
  type Quarantine,
  takeOver,
} from "./handover.js";
import { Layout } from "./layout.js";
import { Queues, Reply, readEntry } from "./queues.js";
import { isIn, type RingMember, type RingView, TOKEN_GAP, type Views } from "./views.js";

/** The share of a lease for which a manager serves on the word of the log that its view still stands. */
export const VIEW_LEASE = 0.4;
/** Of a change of view, in entries. It keeps a turn to a few milliseconds, so heartbeats are never late. */
const TURN_BUDGET = 1000;

interface ManagerOptions extends ManagerNetwork {
  readonly self: RingMember;
  readonly env: HostEnv;
  /** No earlier boot of this host can have granted a lock, in this cluster or in one that it replaces. */
  readonly isNew: boolean;
  /** Whether the log has lately shown that this host misses no change of view. */
  isInTouch(): boolean;
  /** Tells the log. */
  onReady(epoch: number): void;
}

/** This host's part in a change of view. The queues of the last view stay as they are until the next is settled. */
interface Change {
  readonly layout: Layout;
  readonly exchange: PageExchange;
  readonly taken: Inheritance;
  readonly lost: Omit<Quarantine, "untilMs"> | undefined;
  /** Pauses with "idle" when it waits for pages. */
  readonly job: Iterator<unknown>;
}

const idsOf = (members: readonly RingMember[]): number[] => members.map(({ id }) => id);

export class Manager {
  private queues: Queues | undefined;
  private layout = new Layout([]);
  private quarantines: Quarantine[] = [];
  private change: Change | undefined;
  private isChanging = false;
  private tokenFloor = 0;

  constructor(private readonly options: ManagerOptions) {}

  /** 0 in block mode. */
  get epoch(): number {
    // Were this host lost, the next view would know only that its tokens are within the gap.
    const hasTokens = this.highest < this.tokenFloor + TOKEN_GAP / 2;
    return this.queues && !this.isChanging && hasTokens && this.options.isInTouch() ? this.queues.epoch : 0;
  }

  get highest(): number {
    return this.queues?.highest ?? 0;
  }

  /** The log must soon be told of `highest`. */
  get isShortOfTokens(): boolean {
    return this.highest > this.tokenFloor + TOKEN_GAP / 4;
  }

  get ring(): readonly number[] {
    return this.layout.hosts;
  }

  get uses(): DirectUse[] {
    return this.queues?.uses ?? [];
  }

  /** Comes after each delivery, before anything is granted. True if there is more to do at once. */
  follow({ settled, next, tokenFloor }: Views): boolean {
    if (this.change?.taken.queues.epoch === settled.epoch) this.adopt(this.change);
    else if (this.queues && this.queues.epoch !== settled.epoch) [this.queues, this.quarantines] = [undefined, []];
    [this.isChanging, this.tokenFloor] = [next !== undefined, tokenFloor];
    // A later boot of a member must not answer for it: it would pass on nothing, and nobody would count that as a loss.
    if (!next || !isIn(next, this.options.self)) this.change = undefined;
    else if (next.epoch !== this.change?.taken.queues.epoch) this.change = this.begin(settled, next);
    if (!this.change) return false;
    this.change.exchange.flush(this.options.env.nowMs());
    for (let budget = TURN_BUDGET; budget > 0; budget--) {
      const { done, value } = this.change.job.next();
      if (done || value === "idle") return false;
    }
    return true;
  }

  private begin(last: RingView, view: RingView): Change {
    const { self, env, isNew } = this.options;
    const layout = new Layout(idsOf(view.members));
    const gone = idsOf(last.members.filter((member) => !isIn(view, member)));
    // With no last view, a lock may still be held from a cluster that has lost its log.
    const mayHaveLost = last.epoch === 0 ? !isNew : gone.length >= Math.min(2, last.members.length);
    const lost = mayHaveLost ? { layout: new Layout(idsOf(last.members)), lost: gone } : undefined;
    const exchange = new PageExchange(this.options, self.id, view.epoch, layout.hosts);
    const queues = new Queues(env, view.epoch, (name) => layout.managersOf(name)[0] === self.id);
    const taken = { queues, entries: [], quarantines: [] };
    return { layout, exchange, taken, lost, job: this.prepare(layout, exchange, taken) };
  }

  private *prepare(layout: Layout, exchange: PageExchange, taken: Inheritance): Generator<unknown> {
    const { self, env, onReady } = this.options;
    exchange.outgoing = yield* handOver(this.queues, this.quarantines, layout, env.nowMs());
    exchange.pages.push(...(exchange.outgoing.get(self.id) ?? []));
    while (exchange.pages.length > 0 || !exchange.isComplete) {
      const page = exchange.pages.shift();
      if (page) yield* takeOver(taken, page, env.nowMs());
      else yield "idle";
    }
    for (const entry of taken.entries.sort((a, b) => a.ticket - b.ticket)) {
      taken.queues.inherit(entry);
      yield;
    }
    onReady(taken.queues.epoch);
  }

  fromManager(via: number, r: Reader): void {
    const to = r.uint();
    if (to === this.options.self.id) this.change?.exchange.receive(via, r);
    else this.options.sendToManager(to, new Writer().uint(to).raw(r.rest()).finish());
  }

  private adopt({ layout, taken, lost }: Change): void {
    const { env } = this.options;
    [this.layout, this.queues, this.quarantines] = [layout, taken.queues, taken.quarantines];
    taken.queues.open();
    // The two may be alive and cut off, granting until they miss the log; and their last holder has a lease after that.
    if (lost) this.quarantines.push({ ...lost, untilMs: env.nowMs() + env.leaseMs * (1 + VIEW_LEASE) });
  }

  /** False if the client should be told of this host's view. */
  receive(client: number, kind: number, r: Reader): boolean {
    if (kind !== Direct.request && kind !== Direct.replyBack && kind !== Direct.ringRelease)
      throw new Malformed(`a manager takes no message of kind ${kind}`);
    const [request, epoch] = [r.uint(), r.uint()];
    const { env } = this.options;
    const queues = epoch !== 0 && epoch === this.epoch ? this.queues : undefined;
    const block = (): void => env.send(client, directMessage(Direct.reply, request).uint(epoch).u8(Reply.block));
    if (!queues) {
      if (kind !== Direct.ringRelease) this.queues?.onBlocked(client, request);
      block();
    } else if (kind === Direct.ringRelease) {
      queues.onRelease(client, request, r.u8());
      env.send(client, directMessage(Direct.released, request).uint(epoch));
    } else {
      const entry = readEntry(client, request, r);
      if (this.quarantines.some(({ layout, lost }) => layout.managersOf(entry.name).every((id) => lost.includes(id))))
        block();
      else queues.onRequest(entry, r.uint());
    }
    return queues !== undefined;
  }

  expire(): void {
    const nowMs = this.options.env.nowMs();
    this.quarantines = this.quarantines.filter(({ untilMs }) => untilMs > nowMs);
    if (this.epoch) this.queues?.expire();
  }
}
