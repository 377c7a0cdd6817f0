// Joins the hosts' lists of locks for `idps locks`. Each has the whole lock table, but only a share of the quorum and
// ring locks. Clients ask different quorums, so no one host need have all who wait for a name.
import type { DirectUse } from "./direct.js";
import {
  type LocksReport,
  type LockUse,
  mostWanted,
  type ResourceReport,
  SHOWN_PARTIES,
  SHOWN_WAITS,
} from "./table/report.js";

type Kind = "quorum" | "ring";
type Party = Omit<DirectUse, "name"> & { readonly by: string };

/** One name at one host. */
export interface Share {
  readonly kind: Kind;
  readonly name: string;
  /** The holder, and the first waiters. */
  readonly parties: readonly Party[];
  readonly waiterCount: number;
}

export interface HostShares {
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

const inTurn = (a: Omit<Party, "by">, b: Omit<Party, "by">): number =>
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
  const shown = ({ by }: Party): LockUse => ({ by, mode: "exclusive", type: 1 });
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
