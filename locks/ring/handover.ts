// Passes the ring's queues to their new managers when its members change.
import { Reader, Writer } from "../../core/bytes.js";
import { KiB } from "../../core/limits.js";
import { remember } from "../direct.js";
import { Layout } from "./layout.js";
import { type PassedEntry, type Queues, readEntry } from "./queues.js";

const PAGE_BYTES = 32 * KiB;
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
