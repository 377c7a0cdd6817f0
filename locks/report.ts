// Lists who holds and awaits each lock, for people to read.
import type { DirectUse } from "./direct.js";
import { type LockMode, type LockType, Owner, type Party, Space } from "./table/model.js";
import type { LockTable } from "./table/table.js";

const SHOWN_RESOURCES = 2000;
const SHOWN_PARTIES = 20;
const SHOWN_WAITS = 500;

export interface LockUse {
  readonly by: string;
  readonly mode: LockMode;
  readonly type: LockType;
}

export interface ResourceReport {
  readonly name: string;
  readonly kind: keyof typeof Space | "quorum" | "ring";
  /** Each list has its first 20. A token is in decimal. */
  readonly holders: readonly (LockUse & { readonly token: string })[];
  readonly waiters: readonly LockUse[];
  readonly claims: readonly LockUse[];
  readonly holderCount: number;
  readonly waiterCount: number;
  readonly claimCount: number;
}

export interface LocksReport {
  /** Some of `count`: see `mostWanted`. */
  readonly locks: readonly ResourceReport[];
  readonly count: number;
  /** Edges of the Hold-Wait graph: who waits, and for whom. */
  readonly waits: readonly (readonly [string, string])[];
}

const KINDS = Object.keys(Space) as (keyof typeof Space)[];
const some = <T>(items: Iterable<T>): T[] => [...items].slice(0, SHOWN_PARTIES);

/** As many as a report has room for. Those that somebody waits for go in first, since people look for them. */
function mostWanted<T>(locks: Iterable<T>, isWaitedFor: (lock: T) => boolean): T[] {
  const [wanted, others]: [T[], T[]] = [[], []];
  for (const lock of locks) {
    const list = isWaitedFor(lock) ? wanted : others;
    if (list.length < SHOWN_RESOURCES) list.push(lock);
  }
  return [...wanted, ...others].slice(0, SHOWN_RESOURCES);
}

export function reportLocks(table: LockTable): LocksReport {
  const resources = mostWanted(table.resources.values(), ({ queue }) => queue.size > 0);
  resources.sort((a, b) => (a.name < b.name ? -1 : 1));
  const locks = resources.map((resource) => ({
    name: resource.name,
    kind: KINDS.find((kind) => resource.key.startsWith(Space[kind])) ?? "lock",
    holders: some(resource.holders).flatMap(({ name, holds }) => {
      const hold = holds.get(resource);
      return hold ? [{ by: name, mode: hold.mode, type: hold.type, token: String(hold.token) }] : [];
    }),
    waiters: some(resource.queue).map(({ wait, mode, type }) => ({ by: wait?.from.name ?? "a call", mode, type })),
    claims: some(resource.claimers).map(({ name, claims }) => ({
      by: name,
      mode: claims.get(resource) as LockMode,
      type: 2 as const,
    })),
    holderCount: resource.holders.size,
    waiterCount: resource.queue.size,
    claimCount: resource.claimers.size,
  }));
  // A holder's edge to its object means something only while that object waits.
  const matters = ([from, to]: [Party, Party]): boolean =>
    !(from instanceof Owner) || to instanceof Owner || table.waits.graph.forwardAdjacent(to).length > 0;
  const waits = table.waits.edges().filter(matters).slice(0, SHOWN_WAITS);
  return { locks, count: table.resources.size, waits: waits.map(([from, to]) => [from.name, to.name]) };
}

// Every host has the whole lock table, but only a share of the quorum and ring locks. Clients ask different quorums, so
// no one host need have all who wait for a name.

type Kind = "quorum" | "ring";
type Sighting = Omit<DirectUse, "name"> & { readonly by: string };

/** One name at one host. */
interface Share {
  readonly kind: Kind;
  readonly name: string;
  /** The holder, and the first waiters. */
  readonly parties: readonly Sighting[];
  readonly waiterCount: number;
}

interface HostShares {
  /** Some of `count`: see `mostWanted`. */
  readonly shares: readonly Share[];
  readonly count: number;
}

export interface HostLocks extends LocksReport, Readonly<Record<Kind, HostShares>> {}

function groupBy<T>(items: readonly T[], keyOf: (item: T) => string): [T, ...T[]][] {
  const groups = new Map<string, [T, ...T[]]>();
  for (const item of items) if (!groups.get(keyOf(item))?.push(item)) groups.set(keyOf(item), [item]);
  return [...groups.values()];
}

const inTurn = (a: Omit<Sighting, "by">, b: Omit<Sighting, "by">): number =>
  b.token - a.token || a.place - b.place || a.client - b.client || a.request - b.request;

export function reportShares(kind: Kind, uses: readonly DirectUse[], labelOf: (client: number) => string): HostShares {
  const names = groupBy(uses, ({ name }) => name);
  const shares = mostWanted(names, (all) => all.some(({ token }) => !token)).map((all) => ({
    kind,
    name: all[0].name,
    parties: all
      .toSorted(inTurn)
      .slice(0, 1 + SHOWN_PARTIES)
      .map(({ client, request, place, token }) => ({ client, request, place, token, by: labelOf(client) })),
    waiterCount: all.filter(({ token }) => !token).length,
  }));
  return { shares, count: names.length };
}

function joinShares(shares: readonly [Share, ...Share[]]): ResourceReport {
  const sightings = shares.flatMap(({ parties }) => parties).sort(inTurn);
  const parties = groupBy(sightings, ({ client, request }) => `${client} ${request}`).map(([first]) => first);
  const shown = ({ by }: Sighting): LockUse => ({ by, mode: "exclusive", type: 1 });
  const waiters = parties.filter(({ token }) => !token);
  // A lower token is that of a holder whose end some host has yet to hear of.
  const holders = parties.filter(({ token }) => token).slice(0, 1);
  const cutShort = shares.filter(({ waiterCount }) => waiterCount > SHOWN_PARTIES);
  return {
    name: shares[0].name,
    kind: shares[0].kind,
    holders: holders.map((holder) => ({ ...shown(holder), token: String(holder.token) })),
    waiters: waiters.slice(0, SHOWN_PARTIES).map(shown),
    claims: [],
    holderCount: holders.length,
    claimCount: 0,
    waiterCount: Math.max(waiters.length, ...cutShort.map(({ waiterCount }) => waiterCount)),
  };
}

/** The table's graph leaves out waiters that hold nothing, since they can close no cycle. People want to see them. */
function waitEdges(waits: LocksReport["waits"], locks: readonly ResourceReport[]): LocksReport["waits"] {
  const known = new Set(waits.map(([from]) => from));
  const queued = locks.flatMap(({ waiters, holders }) =>
    waiters
      .filter(({ by }) => !known.has(by))
      .flatMap((waiter) => holders.filter(({ by }) => by !== waiter.by).map(({ by }) => [waiter.by, by] as const)),
  );
  return [...waits, ...queued].slice(0, SHOWN_WAITS);
}

/** The table as the first host has it, and the other locks as all have them together. */
export function mergeLocks(reports: readonly HostLocks[]): LocksReport {
  const { locks = [], count = 0, waits = [] } = reports[0] ?? {};
  const joined = (kind: Kind): ResourceReport[] => {
    const shares = reports.flatMap((report) => report[kind].shares);
    return groupBy(shares, ({ name }) => name)
      .map(joinShares)
      .sort((a, b) => (a.name < b.name ? -1 : 1));
  };
  const [quorum, ring] = [joined("quorum"), joined("ring")];
  const all = [...locks, ...quorum, ...ring];
  // A ring lock has one owner. A quorum lock is at several hosts, so of those left out only a least number is known.
  const ringCount = reports.reduce((sum, report) => sum + report.ring.count - report.ring.shares.length, ring.length);
  const quorumCount = Math.max(quorum.length, ...reports.map((report) => report.quorum.count));
  return { locks: all, count: count + quorumCount + ringCount, waits: waitEdges(waits, all) };
}
