import type { DirectUse } from "../direct.js";
import { type LockMode, type LockType, Owner, type Party, Space } from "./model.js";
import type { LockTable } from "./table.js";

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
  readonly waiterCount: number;
}

export interface LocksReport {
  /** The first 2,000, by name, of `count`. */
  readonly locks: readonly ResourceReport[];
  readonly count: number;
  /** Edges of the Hold-Wait graph: who waits, and for whom. */
  readonly waits: readonly (readonly [string, string])[];
}

const KINDS = Object.keys(Space) as (keyof typeof Space)[];
const some = <T>(items: Iterable<T>): T[] => [...items].slice(0, SHOWN_PARTIES);

/** The locks of another strategy, as one host has them. */
export function reportUses(
  kind: "quorum" | "ring",
  uses: readonly DirectUse[],
  labelOf: (client: number) => string,
): ResourceReport[] {
  const byName = new Map<string, DirectUse[]>();
  for (const use of uses) if (!byName.get(use.name)?.push(use)) byName.set(use.name, [use]);
  const shown = ({ client }: DirectUse): LockUse => ({ by: labelOf(client), mode: "exclusive", type: 1 });
  return [...byName].slice(0, SHOWN_RESOURCES).map(([name, all]) => {
    const waiters = all.filter(({ token }) => !token);
    const holders = all.filter(({ token }) => token).map((use) => ({ ...shown(use), token: String(use.token) }));
    return { name, kind, holders, waiters: some(waiters).map(shown), claims: [], waiterCount: waiters.length };
  });
}

export function reportLocks(table: LockTable, others: readonly ResourceReport[]): LocksReport {
  const resources = [...table.resources.values()].slice(0, SHOWN_RESOURCES).sort((a, b) => (a.name < b.name ? -1 : 1));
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
    waiterCount: resource.queue.size,
  }));
  // A holder's edge to its object means something only while that object waits.
  const matters = ([from, to]: [Party, Party]): boolean =>
    !(from instanceof Owner) || to instanceof Owner || table.waits.graph.forwardAdjacent(to).length > 0;
  const waits = table.waits.edges().filter(matters).slice(0, SHOWN_WAITS);
  return {
    locks: [...locks, ...others],
    count: table.resources.size + others.length,
    waits: waits.map(([from, to]) => [from.name, to.name]),
  };
}

/** Every host has the whole table, but only its own share of the other strategies' locks. */
export function mergeLocks([first, ...rest]: readonly [LocksReport, ...LocksReport[]]): LocksReport {
  const locks = new Map(first.locks.map((lock) => [`${lock.kind} ${lock.name}`, lock]));
  for (const lock of rest.flatMap((report) => report.locks).filter(({ kind }) => !(kind in Space))) {
    const key = `${lock.kind} ${lock.name}`;
    if (lock.holders.length > (locks.get(key)?.holders.length ?? -1)) locks.set(key, lock);
  }
  return { ...first, locks: [...locks.values()], count: first.count + locks.size - first.locks.length };
}
