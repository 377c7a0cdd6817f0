// Passes the ring's queues to their new managers when its members change.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { KiB } from "../../core/limits.js";
import { remember } from "../direct.js";
import { Layout } from "./layout.js";
import { type PassedEntry, type Queues, readEntry } from "./queues.js";

const PAGE_BYTES = 32 * KiB;
const ASK_AGAIN_MS = 30;
/** After this many asks in vain, every other one goes by way of the sequencer. */
const DIRECT_ASKS = 3;
const Item = { entry: 0, abandoned: 1, quarantine: 2 } as const;

/** Names that nobody may be granted yet: their owner and sub were lost together, with a holder perhaps. */
export interface Quarantine {
  readonly layout: Layout;
  readonly lost: readonly number[];
  readonly untilMs: number;
}

/** What a manager has been passed for a new view. */
export interface Inheritance {
  readonly queues: Queues;
  /** They go into the queues once all have come. */
  readonly entries: PassedEntry[];
  readonly quarantines: Quarantine[];
}

/**
 * Each manager passes every queue that it has, as owner or as sub, to the name's new owner and new sub. For a host that
 * died those are the paper's three steps: its sub owns its names, that sub copies its predecessor's, and the sub's own
 * successor copies the names taken over. For a host that returns they are the reverse.
 *
 * Gives each host's pages, and pauses after each item.
 */
export function* handOver(
  queues: Queues | undefined,
  quarantines: readonly Quarantine[],
  next: Layout,
  nowMs: number,
): Generator<void, Map<number, Buffer[]>> {
  const newPage = (): Writer => new Writer().uint(queues?.highest ?? 0);
  const shares = new Map(next.hosts.map((host) => [host, [newPage()]]));
  const itemFor = (host: number, item: number): Writer => {
    const pages = shares.get(host) as Writer[];
    if ((pages.at(-1) as Writer).length >= PAGE_BYTES) pages.push(newPage());
    return (pages.at(-1) as Writer).u8(item);
  };
  for (const { layout, lost, untilMs } of quarantines) {
    for (const host of next.hosts) {
      const w = itemFor(host, Item.quarantine);
      for (const ids of [layout.hosts, lost]) w.list(ids, (id) => w.uint(id));
      w.uint(Math.max(0, Math.ceil(untilMs - nowMs)));
    }
  }
  for (const { client, request, name, ticket, token, leftMs } of queues?.passed() ?? []) {
    for (const host of next.managersOf(name))
      itemFor(host, Item.entry).uint(client).uint(request).string(name).uint(ticket).uint(token).uint(leftMs);
    yield;
  }
  for (const name of queues?.abandoned.keys() ?? []) {
    for (const host of next.managersOf(name)) itemFor(host, Item.abandoned).string(name);
    yield;
  }
  return new Map([...shares].map(([host, pages]) => [host, pages.map((page) => page.finish())]));
}

/** Reads one page, and pauses after each item. */
export function* takeOver({ queues, entries, quarantines }: Inheritance, page: Buffer, nowMs: number): Generator<void> {
  const r = new Reader(page);
  const ids = (): number[] => r.list(() => r.uint());
  queues.highest = Math.max(queues.highest, r.uint());
  while (r.more) {
    const item = r.u8();
    if (item === Item.entry) entries.push(Object.assign(readEntry(r.uint(), r.uint(), r), { leftMs: r.uint() }));
    else if (item === Item.abandoned) remember(queues.abandoned, r.string(), true);
    else {
      const [hosts, lost, untilMs] = [ids(), ids(), nowMs + r.uint()];
      const same = quarantines.findIndex((other) => `${other.layout.hosts} ${other.lost}` === `${hosts} ${lost}`);
      const known = quarantines[same];
      if (!known) quarantines.push({ layout: new Layout(hosts), lost, untilMs });
      else if (known.untilMs < untilMs) quarantines[same] = { ...known, untilMs };
    }
    yield;
  }
}

export interface ManagerNetwork {
  /** Its id, or 0 if there is none. */
  sequencer(): number;
  /** May be lost. */
  sendToManager(host: number, message: Buffer): void;
}

interface Source {
  count: number;
  vainAsks: number;
  askDueMs: number;
  /** The way that its last page came. */
  via: number;
}

/**
 * Moves the pages: each manager pulls its own from every other. All have to finish, and two members may be unable to
 * reach each other, so the sequencer passes their messages on.
 */
export class PageExchange {
  /** What this host has for each, once that is written. */
  outgoing: ReadonlyMap<number, readonly Buffer[]> | undefined;
  /** Pages that have come and are yet to be read. */
  readonly pages: Buffer[] = [];
  private readonly sources: Map<number, Source>;

  constructor(
    private readonly network: ManagerNetwork,
    private readonly self: number,
    private readonly epoch: number,
    hosts: readonly number[],
  ) {
    const others = hosts.filter((host) => host !== self);
    this.sources = new Map(others.map((host) => [host, { count: 0, vainAsks: 0, askDueMs: 0, via: host }]));
  }

  get isComplete(): boolean {
    return this.sources.size === 0;
  }

  flush(nowMs: number): void {
    for (const [host, source] of this.sources) {
      if (nowMs < source.askDueMs) continue;
      const sequencer = this.network.sequencer();
      const detour = source.via === host && sequencer !== 0 && sequencer !== this.self ? sequencer : host;
      const via = source.vainAsks >= DIRECT_ASKS && source.vainAsks % 2 === 1 ? detour : source.via;
      source.askDueMs = nowMs + ASK_AGAIN_MS;
      source.vainAsks++;
      this.network.sendToManager(via, this.message(host, source.count).finish());
    }
  }

  private message(to: number, index: number): Writer {
    return new Writer().uint(to).uint(this.self).uint(this.epoch).uint(index);
  }

  /** Another manager asks for a page of its share, or gives one of ours. The addressee has been read. */
  receive(via: number, r: Reader): void {
    const [from, epoch, index] = [r.uint(), r.uint(), r.uint()];
    if (epoch !== this.epoch) return;
    if (r.more) {
      const [isLast, source] = [r.bool(), this.sources.get(from)];
      if (source?.count !== index) return;
      this.pages.push(ownCopy(r.rest()));
      if (isLast) this.sources.delete(from);
      else this.sources.set(from, { count: index + 1, vainAsks: 0, askDueMs: 0, via });
      return;
    }
    const share = this.outgoing?.get(from) ?? [];
    const page = share[index];
    if (!page) return;
    const answer = this.message(from, index).bool(index === share.length - 1);
    this.network.sendToManager(via, answer.raw(page).finish());
  }
}
