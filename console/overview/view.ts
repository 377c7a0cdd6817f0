// What the console's page is sent. It imports nothing, because the page is compiled without Node's types.

export interface HostView {
  readonly name: string;
  readonly state: "up" | "joining" | "down" | "stopped";
  readonly votes: boolean;
  readonly position: number | null;
  readonly checksum: number | null;
  readonly replicas: number | null;
  readonly lans: readonly LinkView[];
  /** What it finds wrong with itself, or why it gave no report. */
  readonly warnings: readonly { readonly level: "fault" | "warning"; readonly text: string }[];
  readonly allowsFaults: boolean;
  /** Where its own console is. Null if the cluster's file does not list it. */
  readonly origin: string | null;
  /** Counts since the start that `boot` stands for. Null if it did not answer. */
  readonly meter: { readonly boot: number; readonly calls: number; readonly latencies: readonly number[] } | null;
}

/** One host's place on one LAN. */
export interface LinkView {
  readonly lan: string;
  readonly address: string;
  readonly state: "up" | "impaired" | "down";
  readonly problems: readonly string[];
}

export interface ObjectView {
  readonly name: string;
  readonly replicas: readonly { readonly host: string; readonly vote: "agrees" | "outvoted" | "away" }[];
  readonly validCount: number;
  readonly calls: number;
  readonly agreedCall: number;
  readonly digest: string;
  readonly diverged: boolean;
}

export interface LockView {
  readonly name: string;
  readonly kind: string;
  readonly holders: readonly string[];
  readonly waiterCount: number;
  readonly claims: readonly string[];
}

export interface IncidentView {
  readonly timeMs: number;
  readonly level: "info" | "warn" | "error";
  readonly text: string;
  readonly seenBy: readonly string[];
}

export interface Overview {
  /** The host whose kernel serves the page. */
  readonly self: string;
  readonly timeMs: number;
  readonly sequencer: string | null;
  readonly term: number | null;
  readonly hosts: readonly HostView[];
  readonly noticesNeeded: number | null;
  readonly notices: readonly { readonly from: string; readonly to: string; readonly position: number }[];
  readonly latencyBoundsMs: readonly number[];
  readonly objects: readonly ObjectView[];
  readonly objectCount: number;
  readonly locks: readonly LockView[];
  readonly lockCount: number;
  /** Who waits, and for whom. */
  readonly waits: readonly (readonly [string, string])[];
  /** The latest. Each waited for the next, and the first gave way. */
  readonly deadlock: { readonly timeMs: number; readonly cycle: readonly string[] } | null;
  /** The newest first. */
  readonly incidents: readonly IncidentView[];
}

export interface ConsoleView extends Overview {
  /** Whether this kernel and the request's token allow faults. */
  readonly mayInject: boolean;
}
