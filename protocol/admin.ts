// The admin requests that one kernel answers outside any session, and its reports.
import type { HostInfo, LanName, Role } from "../core/cluster.js";
import type { HostWarning } from "../core/warning.js";
import type { LinkState } from "../lan/types.js";
import type { Fault } from "./faults.js";

export interface NewHost extends HostInfo {
  readonly role: Role;
}

/** All but the first four need the cluster key. */
export type AdminRequest =
  | { readonly op: "status" | "locks" | "insight" | "objects" }
  | { readonly op: "fault"; readonly fault: Fault }
  | { readonly op: "add-host"; readonly host: NewHost }
  | { readonly op: "remove-host"; readonly name: string }
  | { readonly op: "coterie"; readonly quorums: readonly (readonly number[])[] | undefined }
  | { readonly op: "reset-time" }
  | { readonly op: "backup-page"; readonly position: number; readonly first: number };

/** A change of the membership or the time is asked for again and again until it is "done". */
export type ChangeState = "done" | "under-way" | "not-sequencer";

export interface MemberReport extends NewHost {
  /** It has its vote. A new voter first observes, until it has caught up. */
  readonly votes: boolean;
  /** This kernel hears it. */
  readonly alive: boolean;
  /** It is ignored for its checksum, or has said that it fail-stopped. */
  readonly failed: boolean;
  readonly links: Partial<Record<LanName, LinkState>>;
}

export interface OutvotedReport {
  readonly object: string;
  readonly host: string;
  readonly position: number;
}

/** One kernel's view. */
export interface HostReport {
  readonly id: number;
  readonly name: string;
  readonly state: "up" | "joining";
  readonly sequencer: string | null;
  readonly term: number;
  readonly position: number;
  readonly checksum: number;
  readonly noticesNeeded: number;
  readonly lans: Partial<Record<LanName, "up" | "down">>;
  /** The LANs that it has left because others found it bad there. */
  readonly leftLans: readonly LanName[];
  readonly members: readonly MemberReport[];
  /** Null while they are the majorities. */
  readonly quorums: readonly (readonly string[])[] | null;
  readonly types: readonly string[];
  readonly objects: number;
  /** Replicas that are running on it. */
  readonly replicas: number;
  readonly sessions: number;
  readonly checkpoint: number;
  readonly logBytes: number;
  /** How often a replica was outvoted since this kernel started, and the latest cases. */
  readonly outvotedCount: number;
  readonly outvoted: readonly OutvotedReport[];
  readonly counters: Readonly<Record<string, number>>;
  /** A kernel of an earlier release gives none. */
  readonly warnings?: readonly HostWarning[];
}

export interface ObjectReport {
  readonly name: string;
  readonly replicas: readonly { readonly host: string; readonly away: boolean }[];
  readonly validCount: number;
  readonly calls: number;
  /** The last call in the state that the replicas have agreed on, and that state's digest in hex. */
  readonly agreedCall: number;
  readonly digest: string;
  readonly diverged: boolean;
}

/** The answer to "insight": what a kernel has done and seen since its start. */
export interface ActivityReport {
  readonly boot: number;
  readonly allowsFaults: boolean;
  readonly calls: number;
  readonly deadlocks: number;
  readonly locks: number;
  readonly latency: { readonly counts: readonly number[]; readonly sumMs: number };
  /** The hosts that it sends failure notices to. */
  readonly accused: readonly { readonly host: string; readonly position: number }[];
  readonly incidents: readonly Incident[];
}

export interface Incident {
  /** Counts from 1 in each boot. */
  readonly number: number;
  /** An age and not a time, since the hosts' clocks may differ. */
  readonly ageMs: number;
  readonly level: "info" | "warn" | "error";
  readonly text: string;
  /** Of a deadlock: each waited for the next, and the last for the first, which gave way. */
  readonly cycle?: readonly string[];
}

/** Upper bounds of the buckets of `latency`. One more takes all that is slower. */
export const LATENCY_BOUNDS_MS: readonly number[] = [
  0.25, 0.5, 1, 1.5, 2.5, 4, 6, 10, 15, 25, 50, 100, 250, 500, 1000, 2500, 10_000,
];
