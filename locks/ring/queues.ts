// The queues and leases of ring locks on one host, as a name's main manager (owner) or standby (sub). Only the owner
// orders requests. The client tells the sub its place and token, so that the two cannot differ.
import type { Reader } from "../../core/bytes.js";
import { Direct, type DirectUse, directMessage, type HostEnv, MAX_DIRECT_REQUESTS, remember } from "../direct.js";
import { Ending } from "../table/model.js";
import { WaitQueue } from "../table/wait-queue.js";

/** The paper's replies. Its fourth, timeout, is the lack of one. */
export const Reply = { accept: 0, wait: 1, block: 2, overloaded: 3 } as const;

/** The work of one search for silent clients, in entries looked at. It keeps a turn to a few milliseconds. */
const SWEEP_BUDGET = 20_000;
const DROP_COST = 20;

interface RingEntry {
  readonly client: number;
  readonly request: number;
  readonly name: string;
  /** Its place in the queue, given by the owner. */
  readonly ticket: number;
  /** Not 0 once the owner has accepted it. */
  token: number;
}

/** An entry on its way to the next view. Only a holder has a token. */
export interface PassedEntry extends RingEntry {
  /** What is left of its lease. A fresh one at each change would keep a dead holder for as long as views change. */
  readonly leftMs: number;
}

interface KeptEntry extends RingEntry {
  expiresMs: number;
  /** It is among its queue's waiters. */
  waiting: boolean;
  /** Its token is from an earlier view. */
  isInherited: boolean;
  /** Its client has been heard since it became the holder, and so may be using the lock. */
  mayHold: boolean;
}

interface Queue {
  holder: KeptEntry | undefined;
  /** At the owner all waiters, by ticket. At the sub only those that the owner has accepted. */
  readonly waiters: WaitQueue<KeptEntry>;
}

export class Queues {
  /** The names whose last holder died. */
  readonly abandoned = new Map<string, true>();
  /** At or above every ticket and token so far. */
  highest: number;
  private readonly entries = new Map<string, KeptEntry>();
  private readonly queues = new Map<string, Queue>();
  private sweep: Iterator<KeptEntry, undefined> | undefined;
  private openedMs = 0;

  constructor(
    private readonly env: HostEnv,
    readonly epoch: number,
    private readonly owns: (name: string) => boolean,
  ) {
    this.highest = epoch;
  }

  private get nowMs(): number {
    return this.env.nowMs() - this.openedMs;
  }

  get uses(): DirectUse[] {
    return [...this.queues]
      .flatMap(([name, { holder, waiters }]) => (this.owns(name) ? [...(holder ? [holder] : []), ...waiters] : []))
      .map(({ name, client, request, ticket, token, waiting }) => ({
        name,
        client,
        request,
        place: ticket,
        token: waiting ? 0 : token,
      }));
  }

  /** A token that only waits at the sub may be a stale one, and must not oust the holder in the next view. */
  *passed(): Generator<PassedEntry> {
    for (const { client, request, name, ticket, token, waiting, expiresMs } of this.entries.values()) {
      const leftMs = Math.max(0, Math.ceil(expiresMs - this.nowMs));
      yield { client, request, name, ticket, token: waiting ? 0 : token, leftMs };
    }
  }

  /**
   * Takes an entry of the last view, in order of ticket. A holder was accepted by both managers. So if they differ, nobody
   * holds the lock, and the earlier of the two is gone.
   */
  inherit(entry: PassedEntry): void {
    const twin = this.entries.get(keyOf(entry));
    const same = twin?.ticket === entry.ticket ? twin : undefined;
    const token = Math.max(entry.token, same?.token ?? 0);
    if (twin) this.remove(twin);
    const rival = token ? this.queues.get(entry.name)?.holder : undefined;
    if (rival) this.remove(rival);
    const kept = this.add({ ...entry, token }, Math.max(entry.leftMs, same?.expiresMs ?? 0));
    if (token) this.makeHolder(Object.assign(kept, { isInherited: true, mayHold: true }));
  }

  /** The view is settled. Inherited leases run on from here. */
  open(): void {
    this.openedMs = this.env.nowMs();
  }

  /** A request or a reply-back: all that the client knows of its place. */
  onRequest(entry: RingEntry, sentMs: number): void {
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
    kept.expiresMs = this.nowMs + this.env.leaseMs;
    this.serve(entry.name, kept);
    kept.mayHold = this.queues.get(entry.name)?.holder === kept;
    this.reply(kept, kept.mayHold ? Reply.accept : Reply.wait, sentMs);
  }

  /** A client that is refused in block mode is alive all the same, and keeps its place. */
  onBlocked(client: number, request: number): void {
    const kept = this.entries.get(keyOf({ client, request }));
    if (kept) kept.expiresMs = this.nowMs + this.env.leaseMs;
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
      const kept: KeptEntry | undefined = this.sweep.next().value;
      if (!kept) this.sweep = undefined;
      else if (nowMs > kept.expiresMs) {
        this.drop(kept, Ending.died);
        budget -= DROP_COST;
      }
    }
  }

  private reply({ client, request, name, ticket, token }: RingEntry, reply: number, sentMs: number): void {
    const w = directMessage(Direct.reply, request).uint(this.epoch).u8(reply).uint(ticket).uint(token);
    this.env.send(client, w.uint(sentMs).bool(this.abandoned.has(name)));
  }

  private add({ client, request, name, ticket, token }: RingEntry, expiresMs = 0): KeptEntry {
    const waiting = token !== 0 || this.owns(name);
    const kept = { client, request, name, ticket, token, expiresMs, waiting, isInherited: false, mayHold: false };
    this.entries.set(keyOf(kept), kept);
    if (!waiting) return kept;
    const queue = this.queues.get(name) ?? { holder: undefined, waiters: new WaitQueue<KeptEntry>() };
    this.queues.set(name, queue);
    queue.waiters.push(kept);
    return kept;
  }

  private makeHolder(kept: KeptEntry): void {
    const queue = this.queues.get(kept.name) as Queue;
    kept.waiting = false;
    queue.waiters.onLeft();
    queue.holder = kept;
  }

  private remove(kept: KeptEntry): undefined {
    const queue = this.queues.get(kept.name);
    this.entries.delete(keyOf(kept));
    if (!queue) return undefined;
    if (queue.holder === kept) queue.holder = undefined;
    else if (kept.waiting) {
      kept.waiting = false;
      queue.waiters.onLeft();
    }
    if (!queue.holder && queue.waiters.size === 0) this.queues.delete(kept.name);
    return undefined;
  }

  private drop(kept: KeptEntry, ending: number): void {
    if (kept.mayHold && ending === Ending.died) remember(this.abandoned, kept.name, true);
    if (kept.mayHold && ending === Ending.commit) this.abandoned.delete(kept.name);
    this.remove(kept);
    this.serve(kept.name);
  }

  /** Makes the first waiter the holder, and tells it unless it is `asking`. */
  private serve(name: string, asking?: KeptEntry): void {
    const queue = this.queues.get(name);
    if (!queue || queue.holder) return;
    const [next] = queue.waiters;
    if (!next) return;
    if (this.owns(name)) next.token = ++this.highest;
    this.makeHolder(next);
    if (next !== asking) this.reply(next, Reply.accept, 0);
  }
}

const keyOf = ({ client, request }: Pick<RingEntry, "client" | "request">): string => `${client} ${request}`;

export const readEntry = (client: number, request: number, r: Reader): RingEntry => ({
  client,
  request,
  name: r.string(),
  ticket: r.uint(),
  token: r.uint(),
});
