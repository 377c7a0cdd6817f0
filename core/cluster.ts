// What a cluster is made of: its hosts, LANs, timing and settings.
import type { Reader, Writer } from "./bytes.js";
import type { LockRule } from "./lock-rules.js";

export type Mode = "broadcast" | "multicast" | "unicast";
export type Durability = "disk" | "memory";
export type Role = "voter" | "observer";

/** LANs are numbered in code and lettered for people. */
export const LAN_NAMES = ["a", "b"] as const;
export type LanName = (typeof LAN_NAMES)[number];

/** An IPv4 address. Kernels use the port for UDP, clients the same port for TCP. */
export interface Address {
  readonly ip: string;
  readonly port: number;
}

export interface HostInfo {
  /** From 1 to 65535, and never reused: a host's identity is not its name or address. */
  readonly id: number;
  readonly name: string;
  /** One for each LAN. */
  readonly addresses: readonly Address[];
}

export interface HostConfig extends HostInfo {
  readonly role: Role;
  /** Joined a running cluster, so it must not take part in founding one. */
  readonly added: boolean;
}

export interface LanConfig {
  /** Where broadcast and multicast frames go. */
  readonly port: number;
  readonly group: string;
  /** Worked out from the interface's netmask when absent. */
  readonly broadcast?: string | undefined;
}

export interface Timing {
  /** How often a kernel that has work under way looks at its clock. */
  readonly tickMs: number;
  readonly heartbeatMs: number;
  /** The least silence from the sequencer that starts an election. */
  readonly electionMs: number;
  /** How often each LAN is probed. */
  readonly probeMs: number;
  /** The silence after which a link, or a host, counts as down. */
  readonly downMs: number;
  /** The silence after which a host's replicas move to other hosts. */
  readonly awayMs: number;
}

export const TIMINGS = {
  fast: { tickMs: 5, heartbeatMs: 15, electionMs: 60, probeMs: 100, downMs: 600, awayMs: 1000 },
  relaxed: { tickMs: 10, heartbeatMs: 50, electionMs: 500, probeMs: 200, downMs: 1600, awayMs: 5000 },
} as const satisfies Record<string, Timing>;

export interface ClusterConfig {
  /** 16 random hex digits: tells this cluster's frames from those of another with the same name and port. */
  readonly id: string;
  readonly mode: Mode;
  readonly durability: Durability;
  readonly timing: Timing;
  /** The largest IP packet that the LANs carry. */
  readonly mtu: number;
  /** M. Absent: a majority of the voters. */
  readonly failureNotices?: number | undefined;
  /** How long one call may compute. */
  readonly callLimitMs: number;
  /** How much memory the objects on one host may take. */
  readonly objectMemoryMiB: number;
  /** How long a silent client keeps its session. */
  readonly sessionMs: number;
  /** How long a silent client keeps its locks. */
  readonly leaseMs: number;
  readonly locks: readonly LockRule[];
  readonly lans: readonly LanConfig[];
  readonly hosts: readonly HostConfig[];
}

/** A majority of the voters, but never 1, or a single faulty host could stop all the others. */
export const defaultFailureNotices = (voters: number): number => Math.max(2, Math.floor(voters / 2) + 1);

export function writeHost(writer: Writer, host: HostInfo): void {
  writer.uint(host.id).string(host.name);
  writer.list(host.addresses, ({ ip, port }) => writer.string(ip).uint(port));
}

export function readHost(reader: Reader): HostInfo {
  return {
    id: reader.uint(),
    name: reader.string(),
    addresses: reader.list(() => ({ ip: reader.string(), port: reader.uint() })),
  };
}
