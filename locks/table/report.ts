// Lists the lock table for people to read.
import { type LockMode, type LockType, Owner, type Party, Space } from "./model.js";
import type { LockTable } from "./table.js";

const SHOWN_RESOURCES = 2000;
export const SHOWN_PARTIES = 20;
export const SHOWN_WAITS = 500;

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
export function mostWanted<T>(locks: Iterable<T>, isWaitedFor: (lock: T) => boolean): T[] {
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
