import { NO_BYTES, type Reader, Writer } from "../../core/bytes.js";
import { KiB } from "../../core/limits.js";
import { type Counter, Direct, type DirectUse, directMessage } from "../direct.js";
import { type Handover, handOver, type Quarantine, takeOver } from "./handover.js";
import { Layout } from "./layout.js";
import { Queues, Reply, readEntry } from "./queues.js";
import { isIn, type RingMember, type View, type Views } from "./views.js";

/** The share of a lease for which a manager serves on the word of the log that its view still stands. */
export const VIEW_LEASE = 0.4;
const PAGE_BYTES = 128 * KiB;
const ASK_AGAIN_MS = 30;

export interface ManagerOptions {
  readonly self: RingMember;
  readonly counter: Counter;
  /** No earlier boot of this host can have granted a lock, in this cluster or in one that it replaces. */
  readonly isNew: boolean;
  /** Whether the log has lately shown that this host misses no change of view. */
  isInTouch(): boolean;
  /** May be lost. */
  sendToManager(host: number, message: Buffer): void;
  /** Tells the log. */
  onReady(epoch: number): void;
}

/** A change of view that is under way. The queues of the last view stay as they are until it is settled. */
interface Change {
  readonly view: View;
  readonly layout: Layout;
  readonly outgoing: ReadonlyMap<number, Buffer>;
  /** The pages so far, from each member that has not sent its last. */
  readonly incoming: Map<number, Buffer[]>;
  readonly taken: Handover;
  readonly lost: { readonly layout: Layout; readonly ids: number[] } | undefined;
  askDueMs: number;
}

/** A host's part in the lock manager of Fujiwara, Fujita and Ishikawa. */
export class Manager {
  private queues: Queues | undefined;
  private layout = new Layout([]);
  private quarantines: Quarantine[] = [];
  private change: Change | undefined;

  constructor(private readonly options: ManagerOptions) {}

  /** 0 in block mode. */
  get epoch(): number {
    return this.queues && !this.change && this.options.isInTouch() ? this.queues.epoch : 0;
  }

  get ring(): readonly number[] {
    return this.layout.hosts;
  }

  get uses(): DirectUse[] {
    return this.queues?.uses ?? [];
  }

  /** Comes after each delivery, before anything is granted. */
  follow({ settled, next }: Views): void {
    if (this.change?.view.epoch === settled.epoch) this.adopt(this.change);
    else if (this.queues && this.queues.epoch !== settled.epoch) [this.queues, this.quarantines] = [undefined, []];
    if (!next) this.change = undefined;
    else if (next.epoch !== this.change?.view.epoch) this.begin(settled, next);
    const { change } = this;
    if (!change || this.options.counter.nowMs() < change.askDueMs) return;
    change.askDueMs = this.options.counter.nowMs() + ASK_AGAIN_MS;
    for (const host of change.incoming.keys()) this.ask(change, host);
  }

  private begin(last: View, view: View): void {
    const { self, counter, isNew } = this.options;
    const layout = new Layout(view.members.map(({ id }) => id));
    const ids = last.members.filter((member) => !isIn(view, member)).map(({ id }) => id);
    const lastLayout = new Layout(last.members.map(({ id }) => id));
    // With no last view, a lock may still be held from a cluster that has lost its log.
    const mayHaveLost = last.epoch === 0 ? !isNew : ids.length >= Math.min(2, last.members.length);
    const isMember = isIn(view, self);
    this.change = {
      view,
      layout,
      outgoing: handOver(this.queues, this.quarantines, layout, counter.nowMs()),
      incoming: new Map(isMember ? layout.hosts.map((id) => [id, []]) : []),
      taken: { highest: view.epoch, entries: [], abandoned: [], quarantines: [] },
      lost: mayHaveLost ? { layout: lastLayout, ids } : undefined,
      askDueMs: 0,
    };
  }

  private ask(change: Change, host: number): void {
    const index = change.incoming.get(host)?.length ?? 0;
    if (host === this.options.self.id) this.onPage(change, host, change.outgoing.get(host) ?? NO_BYTES, true);
    else this.options.sendToManager(host, new Writer().uint(change.view.epoch).uint(index).finish());
  }

  /** Another manager asks for a page of its share, or gives one of ours. */
  fromManager(host: number, r: Reader): void {
    const { change } = this;
    const [epoch, index] = [r.uint(), r.uint()];
    if (change?.view.epoch !== epoch) return;
    if (r.more) {
      const isLast = r.bool();
      if (change.incoming.get(host)?.length === index) this.onPage(change, host, r.rest(), isLast);
      return;
    }
    const share = change.outgoing.get(host) ?? NO_BYTES;
    const end = (index + 1) * PAGE_BYTES;
    this.options.sendToManager(
      host,
      new Writer()
        .uint(epoch)
        .uint(index)
        .bool(end >= share.length)
        .raw(share.subarray(end - PAGE_BYTES, end))
        .finish(),
    );
  }

  private onPage(change: Change, host: number, page: Buffer, isLast: boolean): void {
    const pages = change.incoming.get(host) as Buffer[];
    pages.push(page);
    if (!isLast) {
      this.ask(change, host);
      return;
    }
    takeOver(change.taken, Buffer.concat(pages), this.options.counter.nowMs());
    change.incoming.delete(host);
    if (change.incoming.size === 0) this.options.onReady(change.view.epoch);
  }

  private adopt({ view, layout, taken, lost }: Change): void {
    const { self, counter } = this.options;
    this.change = undefined;
    this.layout = layout;
    this.quarantines = taken.quarantines;
    // The two may be alive and cut off, granting until they miss the log; and their last holder has a lease after that.
    if (lost)
      this.quarantines.push({
        layout: lost.layout,
        lost: lost.ids,
        untilMs: counter.nowMs() + counter.leaseMs * (1 + VIEW_LEASE),
      });
    this.queues = isIn(view, self)
      ? new Queues(counter, view.epoch, taken.highest, (name) => layout.managersOf(name)[0] === self.id)
      : undefined;
    for (const name of taken.abandoned) this.queues?.abandoned.set(name, true);
    this.queues?.inherit(taken.entries);
  }

  /** False if the client should be told of this host's view. */
  receive(client: number, kind: number, r: Reader): boolean {
    const [request, epoch] = [r.uint(), r.uint()];
    const { counter } = this.options;
    const queues = epoch !== 0 && epoch === this.epoch ? this.queues : undefined;
    const block = (): void => counter.send(client, directMessage(Direct.reply, request).uint(epoch).u8(Reply.block));
    if (!queues) block();
    else if (kind === Direct.ringRelease) {
      queues.onRelease(client, request, r.u8());
      counter.send(client, directMessage(Direct.released, request).uint(epoch));
    } else {
      const entry = readEntry(client, request, r);
      if (this.quarantines.some(({ layout, lost }) => layout.managersOf(entry.name).every((id) => lost.includes(id))))
        block();
      else queues.onRequest(entry, r.uint());
    }
    return queues !== undefined;
  }

  expire(): void {
    const nowMs = this.options.counter.nowMs();
    this.quarantines = this.quarantines.filter(({ untilMs }) => untilMs > nowMs);
    if (this.epoch) this.queues?.expire();
  }
}
