import type { Reader, Writer } from "../../core/bytes.js";
import { type HostInfo, type Role, readHost, writeHost } from "../../core/cluster.js";

export interface Member extends HostInfo {
  /** What it is meant to be. A new voter observes until it has caught up. */
  readonly role: Role;
}

export interface Membership {
  /** Drawn when the cluster is founded; 0 until then. Tells this history from one founded with the same files. */
  readonly lineage: number;
  readonly members: readonly Member[];
  readonly voters: readonly number[];
  /** The voters before a change, while both sets must agree (joint consensus). Otherwise empty. */
  readonly outgoing: readonly number[];
  readonly removed: readonly number[];
}

export function foundingMembership(hosts: readonly Member[]): Membership {
  const members = hosts.map(({ id, name, addresses, role }) => ({ id, name, addresses, role }));
  const voters = members.filter((host) => host.role === "voter").map((host) => host.id);
  return { lineage: 0, members, voters, outgoing: [], removed: [] };
}

function isMajority(voters: readonly number[], has: (id: number) => boolean): boolean {
  let count = 0;
  for (const id of voters) if (has(id)) count++;
  return count * 2 > voters.length;
}

/** The one place that says what a quorum is. */
export function isQuorum(membership: Membership, has: (id: number) => boolean): boolean {
  const { voters, outgoing } = membership;
  return isMajority(voters, has) && (outgoing.length === 0 || isMajority(outgoing, has));
}

export function isVoter(membership: Membership, id: number): boolean {
  return membership.voters.includes(id) || membership.outgoing.includes(id);
}

export function memberOf(membership: Membership, id: number): Member | undefined {
  return membership.members.find((member) => member.id === id);
}

export function withMember(membership: Membership, member: Member): Membership {
  return { ...membership, members: [...membership.members, member] };
}

export function withVoter(membership: Membership, id: number): Membership {
  return { ...membership, voters: [...membership.voters, id], outgoing: membership.voters };
}

export function withoutMember(membership: Membership, id: number): Membership {
  const marked = { ...membership, removed: [...membership.removed, id] };
  if (!membership.voters.includes(id)) return settled(marked);
  return { ...marked, voters: membership.voters.filter((voter) => voter !== id), outgoing: membership.voters };
}

/** The second step of a joint change. */
export function settled(membership: Membership): Membership {
  const members = membership.members.filter((member) => !membership.removed.includes(member.id));
  return { ...membership, members, outgoing: [] };
}

export function writeMembership(writer: Writer, membership: Membership): void {
  writer.u32(membership.lineage).list(membership.members, (member) => {
    writeHost(writer, member);
    writer.bool(member.role === "voter");
  });
  for (const ids of [membership.voters, membership.outgoing, membership.removed]) {
    writer.list(ids, (id) => writer.uint(id));
  }
}

export function readMembership(reader: Reader): Membership {
  const ids = (): number[] => reader.list(() => reader.uint());
  return {
    lineage: reader.u32(),
    members: reader.list((): Member => ({ ...readHost(reader), role: reader.bool() ? "voter" : "observer" })),
    voters: ids(),
    outgoing: ids(),
    removed: ids(),
  };
}
