import type { Versions } from "../core/versions.js";
import type { HostWarning } from "../core/warning.js";
import type { ProbeCounts } from "../lan/health/prober.js";

export const DOCTOR_VERSION = 1;

/** The steps of an examination, in their order. Every answer starts with the host's wall clock. */
export const DoctorStep = { begin: 1, probe: 2, collect: 3, page: 4 } as const;

/** A chart travels in pages that fit any link, since the link may be the one that drops large packets. */
export const PAGE_BYTES = 400;

export interface DiskFacts {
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
