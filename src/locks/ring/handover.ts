import { Reader, Writer } from "../../core/bytes.js";
import { Layout } from "./layout.js";
import { type Entry, type Queues, readEntry } from "./queues.js";

/** Names that nobody may be granted yet: their owner and sub were lost together, with a holder perhaps. */
export interface Quarantine {
  readonly layout: Layout;
  readonly lost: readonly number[];
  readonly untilMs: number;
}

/** What one manager passes to another for a new view. */
export interface Handover {
  highest: number;
  readonly entries: Entry[];
  readonly abandoned: string[];
  readonly quarantines: Quarantine[];
}

/**
 * Each manager passes every queue that it has, as owner or as sub, to the name's new owner and new sub. For a host that
 * died those are the paper's three steps: its sub owns its names, that sub copies its predecessor's, and the sub's own
 * successor copies the names taken over. For a host that returns they are the reverse.
 */
export function handOver(
  queues: Queues | undefined,
  quarantines: readonly Quarantine[],
  next: Layout,
  nowMs: number,
): Map<number, Buffer> {
  const shares = new Map(next.hosts.map((host) => [host, { entries: [] as Entry[], abandoned: [] as string[] }]));
  for (const entry of queues?.all ?? [])
    for (const host of next.managersOf(entry.name)) shares.get(host)?.entries.push(entry);
  for (const name of queues?.abandoned.keys() ?? [])
    for (const host of next.managersOf(name)) shares.get(host)?.abandoned.push(name);
  const encode = ({ entries, abandoned }: Pick<Handover, "entries" | "abandoned">): Buffer => {
    const w = new Writer().uint(queues?.highest ?? 0);
    const ids = (list: readonly number[]): Writer => w.list(list, (id) => w.uint(id));
    w.list(entries, ({ client, request, name, ticket, token }) =>
      w.uint(client).uint(request).string(name).uint(ticket).uint(token),
    );
    w.list(abandoned, (name) => w.string(name));
    return w
      .list(
        quarantines,
        ({ layout, lost, untilMs }) => ids(layout.hosts) && ids(lost).uint(Math.max(0, Math.ceil(untilMs - nowMs))),
      )
      .finish();
  };
  return new Map([...shares].map(([host, share]) => [host, encode(share)]));
}

export function takeOver(into: Handover, bytes: Buffer, nowMs: number): void {
  const r = new Reader(bytes);
  const ids = (): number[] => r.list(() => r.uint());
  into.highest = Math.max(into.highest, r.uint());
  r.list(() => into.entries.push(readEntry(r.uint(), r.uint(), r)));
  r.list(() => into.abandoned.push(r.string()));
  r.list(() => {
    const [hosts, lost, untilMs] = [ids(), ids(), nowMs + r.uint()];
    const same = into.quarantines.findIndex((other) => `${other.layout.hosts} ${other.lost}` === `${hosts} ${lost}`);
    const known = into.quarantines[same];
    if (!known) into.quarantines.push({ layout: new Layout(hosts), lost, untilMs });
    else if (known.untilMs < untilMs) into.quarantines[same] = { ...known, untilMs };
  });
}
