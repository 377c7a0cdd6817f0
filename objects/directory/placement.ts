// Decides which hosts run an object's replicas, and how many of them must agree.
import { mix } from "../../core/random.js";
import type { TypeInfo } from "../runner-messages.js";
import type { ObjectRecord, Placement } from "./object-record.js";

const DEFAULT_REPLICAS = 3;

/** The hosts that can run objects, as the log has them. */
export interface Roster {
  readonly present: readonly number[];
  readonly away: readonly number[];
  readonly names: ReadonlyMap<number, string>;
}

export function replicaCount(type: TypeInfo, hostCount: number): number {
  return Math.min(
    type.replicas || Math.max(DEFAULT_REPLICAS, type.validCount),
    hostCount,
    type.hosts?.length ?? Infinity,
  );
}

export function validCountOf(type: TypeInfo, hostCount: number): number {
  return type.validCount || Math.floor(replicaCount(type, hostCount) / 2) + 1;
}

/** Why a type could not be run by a cluster of these hosts, if it could not. */
export function misfit(type: TypeInfo, names: readonly string[]): string | undefined {
  const count = names.filter((name) => type.hosts?.includes(name) ?? true).length;
  if (count >= Math.max(1, type.validCount)) return undefined;
  const need = type.validCount ? `has validCount ${type.validCount}` : "needs a host";
  const have = type.hosts
    ? `${count} of its hosts (${type.hosts.join(", ")})`
    : `${count} host${count === 1 ? "" : "s"}`;
  return `${type.name} ${need}, but this cluster has ${have}`;
}

/** Rendezvous hashing: load is even, and a host that comes or goes moves only its own share. */
export function place(
  { id: objectId, type: { info: type }, diverged }: ObjectRecord,
  all: Roster,
  epoch: number,
): Placement {
  const isAllowed = (id: number): boolean => type.hosts?.includes(all.names.get(id) ?? "") ?? true;
  const roster = type.hosts ? { present: all.present.filter(isAllowed), away: all.away.filter(isAllowed) } : all;
  const declared = replicaCount(type, roster.present.length + roster.away.length);
  // Two that disagree cannot tell which of them is wrong. A third can.
  const count = diverged && roster.present.length > declared ? declared + 1 : declared;
  const best = (hosts: readonly number[], wanted: number): readonly number[] =>
    hosts.length <= wanted
      ? hosts
      : hosts.toSorted((a, b) => mix(objectId, a) - mix(objectId, b) || a - b).slice(0, wanted);
  const present = best(roster.present, count);
  // Absent hosts keep their places while nobody can take them, so the valid count never drops with a failure.
  const hosts = present.length === count ? present : [...present, ...best(roster.away, count - present.length)];
  return { epoch, hosts, present, validCount: validCountOf(type, declared) };
}
