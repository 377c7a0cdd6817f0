import type { Reader } from "../../core/bytes.js";
import { type Counter, Direct, type DirectUse, directMessage, MAX_DIRECT_REQUESTS, remember } from "../direct.js";
import { Line } from "../table/line.js";
import { Ending } from "../table/model.js";

/** The paper's replies. Its fourth, timeout, is the lack of one. */
export const Reply = { accept: 0, wait: 1, block: 2, overloaded: 3 } as const;

/** The work of one search for silent clients, in entries looked at. It keeps a turn to a few milliseconds. */
const SWEEP_BUDGET = 20_000;
const DROP_COST = 20;

export interface Entry {
  readonly client: number;
  readonly request: number;
  readonly name: string;
  /** Its place in the queue, given by the owner. */
  readonly ticket: number;
  /** Not 0 once the owner has accepted it. */
  token: number;
}

/** An entry on its way to the next view. Only one that is seated has a token. */
export interface Passed extends Entry {
  /** What is left of its lease. A fresh one at each change would keep a dead holder for as long as views change. */
  readonly leftMs: number;
}

interface Kept extends Entry {
  expiresMs: number;
  /** It is in its queue's line. */
  waiting: boolean;
  /** Its token is from an earlier view. */
  isInherited: boolean;
  /** Its client has been heard since it was seated, and so may be using the lock. */
  mayHold: boolean;
}

interface Queue {
  holder: Kept | undefined;
  /** At the owner all waiters, by ticket. At the sub only those that the owner has accepted. */
  readonly line: Line<Kept>;
}

/**
 * The queues that one manager keeps in one view, as owner or as sub. Only the owner orders requests. The client carries
 * its ticket, and later its token, to the sub, so that the two cannot put concurrent requests in different orders.
 */
export class Queues {
  /** The names whose last holder died. */
  readonly abandoned = new Map<string, true>();
  /** At or above every ticket and token so far. */
  highest: number;
  private readonly entries = new Map<string, Kept>();
  private readonly queues = new Map<string, Queue>();
  private sweep: Iterator<Kept, undefined> | undefined;
  private openedMs = 0;

  constructor(
    private readonly counter: Counter,
    readonly epoch: number,
    private readonly owns: (name: string) => boolean,
  ) {
    this.highest = epoch;
  }

  private get nowMs(): number {
    return this.counter.nowMs() - this.openedMs;
  }

  get uses(): DirectUse[] {
    return [...this.queues]
      .flatMap(([name, { holder, line }]) => (this.owns(name) ? [...(holder ? [holder] : []), ...line] : []))
      .map(({ name, client, request, ticket, token, waiting }) => ({
        name,
        client,
        request,
        place: ticket,
        token: waiting ? 0 : token,
      }));
  }

  /** A token that only waits at the sub may be a stale one, and must not unseat the holder in the next view. */
  *passed(): Generator<Passed> {
    for (const { client, request, name, ticket, token, waiting, expiresMs } of this.entries.values()) {
      const leftMs = Math.max(0, Math.ceil(expiresMs - this.nowMs));
      yield { client, request, name, ticket, token: waiting ? 0 : token, leftMs };
    }
  }

  /**
   * Takes an entry of the last view, in order of ticket. A holder was seated by both managers. So if they differ, nobody
   * holds the lock, and the earlier of the two is gone.
   */
  inherit(entry: Passed): void {
    const twin = this.entries.get(keyOf(entry));
    const same = twin?.ticket === entry.ticket ? twin : undefined;
    const token = Math.max(entry.token, same?.token ?? 0);
    if (twin) this.remove(twin);
    const rival = token ? this.queues.get(entry.name)?.holder : undefined;
    if (rival) this.remove(rival);
    const kept = this.add({ ...entry, token }, Math.max(entry.leftMs, same?.expiresMs ?? 0));
    if (token) this.seat(Object.assign(kept, { isInherited: true, mayHold: true }));
  }

  /** The view is settled. Inherited leases run on from here. */
  open(): void {
    this.openedMs = this.counter.nowMs();
  }

  /** A request or a reply-back: all that the client knows of its place. */
  onRequest(entry: Entry, sentMs: number): void {
    let kept = this.entries.get(keyOf(entry));
    if (!kept && this.entries.size >= MAX_DIRECT_REQUESTS) {
      this.reply(entry, Reply.overloaded, sentMs);
      return;
    }
    this.highest = Math.max(this.highest, entry.ticket, entry.token);
    if (this.owns(entry.name)) {
      kept ??= this.add({ ...entry, ticket: ++this.highest, token: 0 });
      // A client that did not get to use an inherited token may have been passed meanwhile.
      if (kept.isInherited && !entry.token) kept.token = ++this.highest;
      // One request for several names raises their tokens to the highest.
      if (kept.token && kept.ticket === entry.ticket) kept.token = Math.max(kept.token, entry.token);
      kept.isInherited = false;
    } else if (entry.ticket === 0) {
      this.reply(entry, this.queues.has(entry.name) ? Reply.wait : Reply.accept, sentMs);
      return;
    } else {
      if (kept && (kept.ticket !== entry.ticket || !kept.token !== !entry.token)) kept = this.remove(kept);
      kept ??= this.add(entry);
      kept.token = entry.token;
    }
    kept.expiresMs = this.nowMs + this.counter.leaseMs;
    this.serve(entry.name, kept);
    kept.mayHold = this.queues.get(entry.name)?.holder === kept;
    this.reply(kept, kept.mayHold ? Reply.accept : Reply.wait, sentMs);
  }

  /** A client that is refused in block mode is alive all the same, and keeps its place. */
  onBlocked(client: number, request: number): void {
    const kept = this.entries.get(keyOf({ client, request }));
    if (kept) kept.expiresMs = this.nowMs + this.counter.leaseMs;
  }

  onRelease(client: number, request: number, ending: number): void {
    const kept = this.entries.get(keyOf({ client, request }));
    if (kept) this.drop(kept, ending);
  }

  /** Takes back what silent clients have. With many entries it goes on from where it stopped. */
  expire(): void {
    const { nowMs } = this;
    this.sweep ??= this.entries.values();
    for (let budget = SWEEP_BUDGET; budget > 0 && this.sweep; budget--) {
      const kept: Kept | undefined = this.sweep.next().value;
      if (!kept) this.sweep = undefined;
      else if (nowMs > kept.expiresMs) {
        this.drop(kept, Ending.died);
        budget -= DROP_COST;
      }
    }
  }

  private reply({ client, request, name, ticket, token }: Entry, reply: number, sentMs: number): void {
    const w = directMessage(Direct.reply, request).uint(this.epoch).u8(reply).uint(ticket).uint(token);
    this.counter.send(client, w.uint(sentMs).bool(this.abandoned.has(name)));
  }

  private add({ client, request, name, ticket, token }: Entry, expiresMs = 0): Kept {
    const waiting = token !== 0 || this.owns(name);
    const kept = { client, request, name, ticket, token, expiresMs, waiting, isInherited: false, mayHold: false };
    this.entries.set(keyOf(kept), kept);
    if (!waiting) return kept;
    const queue = this.queues.get(name) ?? { holder: undefined, line: new Line<Kept>() };
    this.queues.set(name, queue);
    queue.line.push(kept);
    return kept;
  }

  private seat(kept: Kept): void {
    const queue = this.queues.get(kept.name) as Queue;
    kept.waiting = false;
    queue.line.onLeft();
    queue.holder = kept;
  }

  private remove(kept: Kept): undefined {
    const queue = this.queues.get(kept.name);
    this.entries.delete(keyOf(kept));
    if (!queue) return undefined;
    if (queue.holder === kept) queue.holder = undefined;
    else if (kept.waiting) {
      kept.waiting = false;
      queue.line.onLeft();
    }
    if (!queue.holder && queue.line.size === 0) this.queues.delete(kept.name);
    return undefined;
  }

  private drop(kept: Kept, ending: number): void {
    if (kept.mayHold && ending === Ending.died) remember(this.abandoned, kept.name, true);
    if (kept.mayHold && ending === Ending.commit) this.abandoned.delete(kept.name);
    this.remove(kept);
    this.serve(kept.name);
  }

  /** Seats the next holder, and tells it unless it is `asking`. */
  private serve(name: string, asking?: Kept): void {
    const queue = this.queues.get(name);
    if (!queue || queue.holder) return;
    const [next] = queue.line;
    if (!next) return;
    if (this.owns(name)) next.token = ++this.highest;
    this.seat(next);
    if (next !== asking) this.reply(next, Reply.accept, 0);
  }
}

const keyOf = ({ client, request }: Pick<Entry, "client" | "request">): string => `${client} ${request}`;

export const readEntry = (client: number, request: number, r: Reader): Entry => ({
  client,
  request,
  name: r.string(),
  ticket: r.uint(),
  token: r.uint(),
});
