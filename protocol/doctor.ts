// What `idps doctor` asks of a host, and is told.
import { createHmac } from "node:crypto";
import { type ClusterConfig, LAN_NAMES, TIMINGS } from "../core/cluster.js";
import { formatAddress } from "../core/config/rules.js";
import type { Versions } from "../core/versions.js";
import type { HostWarning } from "../core/warning.js";
import type { ProbeCounts } from "../lan/health/prober.js";

export const DOCTOR_VERSION = 1;

/** The steps of an examination, in their order. Every answer starts with the host's wall clock. */
export const DoctorStep = { begin: 1, probe: 2, collect: 3, page: 4 } as const;

/** A report travels in pages that fit any link, since the link may be the one that drops large packets. */
export const PAGE_BYTES = 400;

interface DiskFacts {
  readonly path: string;
  readonly freeBytes: number;
  /** The quickest of a few. */
  readonly syncMs: number;
  readonly isInMemory: boolean;
}

/** What can be learnt on a host's machine with no kernel and no network. */
export interface MachineFacts {
  /** For each LAN. Null if no interface that is up has the host's address. */
  readonly interfaces: readonly ({ readonly name: string; readonly mtu: number | null } | null)[];
  readonly receiveBufferBytes: number | null;
  /** Null when durability is "memory". */
  readonly disk:
    | DiskFacts
    | { readonly path: string; readonly error: string }
    | { readonly path: string; readonly stalledMs: number }
    | null;
  /** What would keep the next kernel from starting. */
  readonly fileErrors: readonly string[];
}

export interface KernelFacts {
  readonly state: "up" | "joining";
  readonly sequencer: string | null;
}

/** All that one host tells the doctor. */
export interface DoctorReport {
  readonly id: number;
  readonly release: string;
  /** An earlier release tells none. */
  readonly versions?: Versions;
  /** Null for a stand-in. */
  readonly kernel: KernelFacts | null;
  readonly machine: MachineFacts;
  readonly settings: Readonly<Record<string, string>>;
  readonly keyPrints: { readonly cluster: string; readonly client: string };
  /** Settings and keys that have changed on disk since the start. */
  readonly stale: readonly string[];
  readonly overflows: number;
  /** A host of an earlier release gives none. */
  readonly warnings?: readonly HostWarning[];
  /** The ids of the hosts that it sent probes to. */
  readonly probed: readonly number[];
  readonly heard: readonly ProbeCounts[];
}

/** Equal for equal keys within one examination, and of no use outside it. */
export function keyPrint(key: Buffer, exam: Buffer): string {
  return createHmac("sha256", key).update("idps key print").update(exam).digest("hex").slice(0, 16);
}

/** Hosts are compared by meaning, so that comments, order and encoding make no difference. */
export function settingsOf(config: ClusterConfig): Record<string, string> {
  const lans = config.lans.map(({ port, group, broadcast }, lan) => [
    `LAN ${LAN_NAMES[lan]}`,
    `port ${port}, group ${group}${broadcast ? `, broadcast ${broadcast}` : ""}`,
  ]);
  const hosts = config.hosts.map(({ id, name, role, addresses }) => [
    `host ${name}`,
    `${role} ${id} at ${addresses.map(formatAddress).join(" and ")}`,
  ]);
  const locks = config.locks.map(({ match, strategy, hosts }) =>
    [match, strategy, ...hosts.toSorted((a, b) => a - b)].join(" "),
  );
  return {
    id: config.id,
    mode: config.mode,
    durability: config.durability,
    timing: config.timing.electionMs === TIMINGS.fast.electionMs ? "fast" : "relaxed",
    mtu: String(config.mtu),
    failure_notices: String(config.failureNotices ?? "not set"),
    call_limit_ms: String(config.callLimitMs),
    object_memory_mib: String(config.objectMemoryMiB),
    session_ms: String(config.sessionMs),
    lease_ms: String(config.leaseMs),
    "[[locks]]": locks.join(", ") || "not set",
    ...Object.fromEntries([...lans, ...hosts]),
  };
}
