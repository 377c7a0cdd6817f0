// Tests whether a set of hosts holds a quorum, also among too many hosts for a QuorumTable.
import { MAX_EXACT_NODES } from "./limits.js";
import { QuorumTable } from "./quorum-table.js";

/** A set of any number of hosts: 1 at the index of each member. */
export type Members = Uint8Array;

interface QuorumTest {
  holds(members: Members): boolean;
  /** About how many steps one answer takes. */
  readonly cost: number;
}

export function membersOf(hostCount: number, indices: readonly number[]): Members {
  const members = new Uint8Array(hostCount);
  for (const index of indices) members[index] = 1;
  return members;
}

export function within(quorum: readonly number[], members: Members): boolean {
  for (const index of quorum) if (members[index] === 0) return false;
  return true;
}

export function sumOver(members: Members, values: readonly number[]): number {
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += (members[i] as number) * (values[i] as number);
  return sum;
}

/** Summed over a set's members, these give its mask. */
export const bitValues = (hostCount: number): number[] => Array.from({ length: hostCount }, (_, i) => 1 << i);

export function votesTest(votes: readonly number[]): QuorumTest {
  const half = votes.reduce((sum, vote) => sum + vote, 0) / 2;
  return { holds: (members) => sumOver(members, votes) > half, cost: votes.length };
}

/** Builds a table if that is less work than to search the list `uses` times. */
export function listTest(hostCount: number, quorums: readonly (readonly number[])[], uses: number): QuorumTest {
  if (hostCount > MAX_EXACT_NODES || uses * quorums.length < 2 ** hostCount) {
    return { holds: (members) => quorums.some((quorum) => within(quorum, members)), cost: 4 * quorums.length };
  }
  const table = QuorumTable.ofQuorums(hostCount, quorums);
  const bits = bitValues(hostCount);
  return { holds: (members) => table.holds(sumOver(members, bits)), cost: hostCount };
}
