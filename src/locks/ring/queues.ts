import type { Reader } from "../../core/bytes.js";
import { type Counter, Direct, type DirectUse, directMessage, MAX_DIRECT_REQUESTS, remember } from "../direct.js";
import { Ending } from "../table/model.js";

/** The paper's replies. Its fourth, timeout, is the lack of one. */
export const Reply = { accept: 0, wait: 1, block: 2, overloaded: 3 } as const;

export interface Entry {
  readonly client: number;
  readonly request: number;
  readonly name: string;
  /** Its place in the queue, given by the owner. */
  ticket: number;
  /** Not 0 once the owner has accepted it. */
  token: number;
}

interface Kept extends Entry {
  expiresMs: number;
  /** Its token is from an earlier view. */
  isInherited: boolean;
}

interface Queue {
  readonly isOwned: boolean;
  holder: Kept | undefined;
  /** By ticket. */
  readonly waiters: Kept[];
}

/**
 * The queues that one manager keeps in one view, as owner or as sub. Only the owner orders requests. The client carries
 * its ticket, and later its token, to the sub, so that the two cannot put concurrent requests in different orders.
 */
export class Queues {
  /** The names whose last holder died. */
  readonly abandoned = new Map<string, true>();
  private readonly entries = new Map<string, Kept>();
  private readonly queues = new Map<string, Queue>();

  /** `highest` is at or above every ticket and token so far. */
  constructor(
    private readonly counter: Counter,
    readonly epoch: number,
    public highest: number,
    private readonly owns: (name: string) => boolean,
  ) {}

  get all(): Entry[] {
    return [...this.entries.values()];
  }

  get uses(): DirectUse[] {
    return [...this.queues.values()].flatMap(({ isOwned, holder, waiters }) =>
      isOwned ? [...(holder ? [holder] : []), ...waiters] : [],
    );
  }

  /** Takes the queues of the last view. Owner and sub may differ on the holder, and then the later token is right. */
  inherit(entries: readonly Entry[]): void {
    for (const entry of entries.toSorted((a, b) => b.token - a.token || b.ticket - a.ticket)) {
      if (this.entries.has(keyOf(entry)) || (entry.token && this.queues.get(entry.name)?.holder)) continue;
      const kept = this.add(entry);
      kept.isInherited = true;
      if (entry.token) this.seat(kept);
    }
    for (const name of this.queues.keys()) this.serve(name);
  }

  /** A request or a reply-back: all that the client knows of its place. */
  onRequest(entry: Entry, sentMs: number): void {
    let kept = this.entries.get(keyOf(entry));
    if (!kept && this.entries.size >= MAX_DIRECT_REQUESTS) {
      this.reply(entry, Reply.overloaded, sentMs);
      return;
    }
    const queue = this.queues.get(entry.name);
    this.highest = Math.max(this.highest, entry.ticket, entry.token);
    if (queue?.isOwned ?? this.owns(entry.name)) {
      kept ??= this.add({ ...entry, ticket: ++this.highest, token: 0 });
      // A client that did not get to use an inherited token may have been passed meanwhile.
      if (kept.isInherited && kept.token && !entry.token) kept.token = ++this.highest;
      // One request for several names raises their tokens to the highest.
      if (kept.token && kept.ticket === entry.ticket) kept.token = Math.max(kept.token, entry.token);
      kept.isInherited = false;
    } else if (entry.ticket === 0) {
      this.reply(entry, queue ? Reply.wait : Reply.accept, sentMs);
      return;
    } else {
      if (kept && (kept.ticket !== entry.ticket || (queue?.holder === kept && !entry.token))) kept = this.remove(kept);
      kept ??= this.add(entry);
      kept.token = entry.token;
    }
    kept.expiresMs = this.counter.nowMs() + this.counter.leaseMs;
    this.serve(entry.name, kept);
    this.reply(kept, this.queues.get(entry.name)?.holder === kept ? Reply.accept : Reply.wait, sentMs);
  }

  onRelease(client: number, request: number, ending: number): void {
    const kept = this.entries.get(keyOf({ client, request }));
    if (kept) this.drop(kept, ending);
  }

  /** Takes back what silent clients have. */
  expire(): void {
    const nowMs = this.counter.nowMs();
    for (const kept of this.entries.values()) if (nowMs > kept.expiresMs) this.drop(kept, Ending.died);
  }

  reply({ client, request, name, ticket, token }: Entry, reply: number, sentMs: number): void {
    const w = directMessage(Direct.reply, request).uint(this.epoch).u8(reply).uint(ticket).uint(token);
    this.counter.send(client, w.uint(sentMs).bool(this.abandoned.has(name)));
  }

  private add(entry: Entry): Kept {
    const kept = { ...entry, expiresMs: this.counter.nowMs() + this.counter.leaseMs, isInherited: false };
    const queue: Queue = this.queues.get(entry.name) ?? {
      isOwned: this.owns(entry.name),
      holder: undefined,
      waiters: [],
    };
    queue.waiters.splice(queue.waiters.findLastIndex(({ ticket }) => ticket < entry.ticket) + 1, 0, kept);
    this.queues.set(entry.name, queue);
    this.entries.set(keyOf(entry), kept);
    return kept;
  }

  private seat(kept: Kept): void {
    const queue = this.queues.get(kept.name) as Queue;
    queue.waiters.splice(queue.waiters.indexOf(kept), 1);
    queue.holder = kept;
  }

  private remove(kept: Kept): undefined {
    const queue = this.queues.get(kept.name) as Queue;
    if (queue.holder === kept) queue.holder = undefined;
    else queue.waiters.splice(queue.waiters.indexOf(kept), 1);
    this.entries.delete(keyOf(kept));
    return undefined;
  }

  private drop(kept: Kept, ending: number): void {
    const isHolder = this.queues.get(kept.name)?.holder === kept;
    if (isHolder && ending === Ending.died) remember(this.abandoned, kept.name, true);
    if (isHolder && ending === Ending.commit) this.abandoned.delete(kept.name);
    this.remove(kept);
    this.serve(kept.name);
  }

  /** Seats the next holder, and tells it unless it is `asking`. The sub seats only one that the owner has accepted. */
  private serve(name: string, asking?: Kept): void {
    const queue = this.queues.get(name) as Queue;
    if (queue.holder) return;
    if (queue.waiters.length === 0) this.queues.delete(name);
    const next = queue.isOwned ? queue.waiters[0] : queue.waiters.find(({ token }) => token);
    if (!next) return;
    if (queue.isOwned) Object.assign(next, { token: ++this.highest, isInherited: false });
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
