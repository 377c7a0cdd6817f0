// All that a kernel takes from the world. The shell gives it the real thing; the simulator gives it a model.
import type { ClusterConfig, HostConfig } from "../core/cluster.js";
import type { Log } from "../core/log.js";
import type { Versions } from "../core/versions.js";
import type { HostWarning } from "../core/warning.js";
import type { CipherSuite, Wire } from "../lan/types.js";
import type { OpenRunnerThread } from "../objects/runner-messages.js";
import type { Disk, Files } from "./storage/disk.js";

/** Sizes and periods. Only the simulator changes these, to reach in seconds what would take hours. */
export interface Pace {
  /** Objects are saved after this weight of calls, */
  readonly roundWeight: number;
  /** or this long after the last time, */
  readonly roundMs: number;
  /** or when there has been no call for this long. */
  readonly quietMs: number;
  /** The log that is always kept for a host that is away, so that it needs no transfer. */
  readonly keptLogBytes: number;
  /** A batch of entries takes no more once it is this large. */
  readonly batchBytes: number;
}

export const DEFAULT_PACE: Pace = {
  roundWeight: 16 << 20,
  roundMs: 15_000,
  quietMs: 1000,
  keptLogBytes: 1 << 20,
  batchBytes: 256 << 10,
};

/** Why a kernel has stopped by its own decision. */
export interface Stop {
  readonly kind: "fail-stop" | "shutdown" | "removed" | "refused";
  readonly message: string;
}

export interface KernelOptions {
  readonly config: ClusterConfig;
  readonly self: HostConfig;
  readonly nowMs: number;
  readonly randomBytes: (length: number) => Buffer;
  readonly wire: Wire;
  readonly receiveBufferBytes: number;
  readonly suite: CipherSuite;
  /** Two queues, so that a large checkpoint holds up no acknowledgement. Undefined when durability is "memory". */
  readonly storage: { readonly files: Files; readonly log: Disk; readonly checkpoints: Disk } | undefined;
  readonly openThread: OpenRunnerThread;
  readonly logger: Log;
  readonly allowFaults: boolean;
  /** The host is known never to have been part of a running cluster, so it may found one with a mere quorum. */
  readonly isNew?: boolean;
  /** It is new only on the operator's word, so an earlier life of it may have granted locks that are still held. */
  readonly isRefounded?: boolean;
  /** Gives up entries that are damaged on this host, if no other has them. */
  readonly acceptLoss?: boolean;
  readonly pace?: Pace;
  /** The shell's own counters, for status. */
  readonly counters?: () => Record<string, number>;
  /** What the shell finds wrong with the machine. */
  readonly warnings?: () => readonly HostWarning[];
  /** The simulator gives none, so that a seed runs alike on every Node. */
  readonly versions?: Versions;
  readonly onVersions?: (differences: string) => void;
  readonly onStop: (stop: Stop) => void;
}
