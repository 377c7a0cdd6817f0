// Which hosts are in the cluster, which of them vote, and what a quorum is. Changes go by joint consensus.
import type { Reader, Writer } from "../../core/bytes.js";
import { type HostInfo, type Role, readHost, writeHost } from "../../core/cluster.js";

export interface ClusterMember extends HostInfo {
  /** What it is meant to be. A new voter observes until it has caught up. */
  readonly role: Role;
}

export interface Membership {
  /** Drawn when the cluster is founded; 0 until then. Tells this history from one founded with the same files. */
  readonly lineage: number;
  readonly members: readonly ClusterMember[];
  readonly voters: readonly number[];
  /** The voters before a change, while both sets must agree (joint consensus). Otherwise empty. */
  readonly outgoing: readonly number[];
  readonly removed: readonly number[];
  /** The quorums of `voters` and of `outgoing`. Where there is none, they are the majorities. */
  readonly coterie?: Quorums | undefined;
  readonly outgoingCoterie?: Quorums | undefined;
}

export type Quorums = readonly (readonly number[])[];

export function foundingMembership(hosts: readonly ClusterMember[]): Membership {
  const members = hosts.map(({ id, name, addresses, role }) => ({ id, name, addresses, role }));
  const voters = members.filter((host) => host.role === "voter").map((host) => host.id);
  return { lineage: 0, members, voters, outgoing: [], removed: [] };
}

function hasQuorumOf(voters: readonly number[], coterie: Quorums | undefined, has: (id: number) => boolean): boolean {
  if (coterie) return coterie.some((quorum) => quorum.every((id) => has(id)));
  let count = 0;
  for (const id of voters) if (has(id)) count++;
  return count * 2 > voters.length;
}

/** The one place that says what a quorum is. */
export function isQuorum(membership: Membership, has: (id: number) => boolean): boolean {
  const { voters, coterie, outgoing, outgoingCoterie } = membership;
  return hasQuorumOf(voters, coterie, has) && (outgoing.length === 0 || hasQuorumOf(outgoing, outgoingCoterie, has));
}

export function hasCoterie({ coterie, outgoingCoterie }: Membership): boolean {
  return coterie !== undefined || outgoingCoterie !== undefined;
}

export function isVoter(membership: Membership, id: number): boolean {
  return membership.voters.includes(id) || membership.outgoing.includes(id);
}

export function memberOf(membership: Membership, id: number): ClusterMember | undefined {
  return membership.members.find((member) => member.id === id);
}

export function wasRemoved(membership: Membership, id: number): boolean {
  return membership.removed.includes(id) && !memberOf(membership, id);
}

export function withMember(membership: Membership, member: ClusterMember): Membership {
  return { ...membership, members: [...membership.members, member] };
}

/** The first step of a joint change: until the second, a quorum must be one both of what was and of what is to be. */
function joint(membership: Membership, change: Partial<Membership>): Membership {
  return { ...membership, outgoing: membership.voters, outgoingCoterie: membership.coterie, ...change };
}

export function withCoterie(membership: Membership, coterie: Quorums | undefined): Membership {
  return joint(membership, { coterie });
}

export function withVoter(membership: Membership, id: number): Membership {
  return joint(membership, { voters: [...membership.voters, id] });
}

export function withoutMember(membership: Membership, id: number): Membership {
  const marked = { ...membership, removed: [...membership.removed, id] };
  if (!membership.voters.includes(id)) return settled(marked);
  const coterie = membership.coterie?.filter((quorum) => !quorum.includes(id));
  return joint(marked, { voters: membership.voters.filter((voter) => voter !== id), coterie });
}

/** The second step of a joint change. */
export function settled(membership: Membership): Membership {
  const members = membership.members.filter((member) => !membership.removed.includes(member.id));
  return { ...membership, members, outgoing: [], outgoingCoterie: undefined };
}

export function writeMembership(writer: Writer, membership: Membership): void {
  writer.u32(membership.lineage).list(membership.members, (member) => {
    writeHost(writer, member);
    writer.bool(member.role === "voter");
  });
  const { voters, outgoing, removed, coterie, outgoingCoterie } = membership;
  const ids = (list: readonly number[]): Writer => writer.list(list, (id) => writer.uint(id));
  const isPlanned = hasCoterie(membership);
  // No host has the id 0. At the end of the removed it says that the two coteries follow.
  for (const list of [voters, outgoing, isPlanned ? [...removed, 0] : removed]) ids(list);
  if (isPlanned) for (const quorums of [coterie, outgoingCoterie]) writer.list(quorums ?? [], ids);
}

export function readMembership(reader: Reader): Membership {
  const ids = (): number[] => reader.list(() => reader.uint());
  const plain = {
    lineage: reader.u32(),
    members: reader.list((): ClusterMember => ({ ...readHost(reader), role: reader.bool() ? "voter" : "observer" })),
    voters: ids(),
    outgoing: ids(),
    removed: ids(),
  };
  if (plain.removed.at(-1) !== 0) return plain;
  const [coterie, outgoingCoterie] = [reader.list(ids), reader.list(ids)].map((quorums) =>
    quorums.length > 0 ? quorums : undefined,
  );
  return { ...plain, removed: plain.removed.slice(0, -1), coterie, outgoingCoterie };
}
