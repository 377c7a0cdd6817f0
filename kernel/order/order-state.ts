// What all of Raft's roles share: the log, the hard state, and how much of them is on disk.
import type { HostInfo, Timing } from "../../core/cluster.js";
import { invariant } from "../../core/errors.js";
import type { Log } from "../../core/log.js";
import type { Random } from "../../core/random.js";
import type { Lan } from "../../lan/types.js";
import type { HardState } from "../storage/hard-state.js";
import type { LogStore } from "../storage/log-store.js";
import type { Clock } from "../time/clock.js";
import { type EntryLog, isBehind, type LogBase, type LogEntry } from "./entry-log.js";

export interface OrderOptions {
  readonly self: number;
  /** Known never to have been part of a running cluster, so a quorum of such hosts may found one. */
  readonly founder: boolean;
  readonly listedVoters: readonly HostInfo[];
  readonly timing: Timing;
  readonly batchBytes: number;
  readonly clock: Clock;
  readonly random: Random;
  readonly lan: Pick<Lan, "send" | "broadcast" | "signal" | "backlogBytes" | "liveHosts" | "isAlive">;
  readonly store: LogStore;
  readonly logger: Log;
  /** Whether this host holds the cluster's state. */
  isReady(): boolean;
  /** Whether this host could stamp entries with the cluster's time. */
  knowsTime(): boolean;
  /** The sequencer passed on a message that fails its origin's CRC. */
  onAltered(sequencer: number, position: number): void;
  /** A running cluster has a history that is not the one on this host's disk. */
  onForeignHistory(sequencer: number): void;
}

export class OrderState {
  readonly log: EntryLog;
  readonly hardState: HardState;
  commit: number;
  /** The log is on disk through here. */
  durable: number;
  private syncRequested: number;
  /** Counts cuts of the log: a write that finishes after one may be of entries that are gone. */
  private cuts = 0;

  constructor(readonly options: OrderOptions) {
    this.log = options.store.log;
    this.hardState = options.store.hardState;
    this.commit = this.log.base.position;
    this.durable = this.syncRequested = this.log.last;
  }

  /** Whether the disk has all that this host ever promised. */
  get isWhole(): boolean {
    return !this.hardState.mayHaveForgotten && !this.hardState.lostTip && !this.hardState.tailLostIn;
  }

  put(entry: LogEntry): void {
    if (entry.position <= this.log.last) {
      invariant(entry.position > this.commit, "a committed entry is never replaced");
      this.noteCut(entry.position - 1);
    }
    this.options.store.put(entry);
  }

  rebase(base: LogBase): void {
    this.noteCut(this.commit);
    this.options.store.rebase(base);
    this.commitThrough(base.position);
  }

  private noteCut(kept: number): void {
    this.cuts++;
    this.durable = Math.min(this.durable, kept);
    this.syncRequested = this.durable;
  }

  /** Asks to hear when all that was put so far is on disk. */
  sync(): void {
    const { cuts } = this;
    const { position, term } = this.log.tip;
    if (position <= this.syncRequested) return;
    this.syncRequested = position;
    this.options.store.afterSync(() => {
      if (cuts !== this.cuts) return;
      this.durable = position;
      // A later sequencer's log has all that was committed before its term.
      if (this.hardState.tailLostIn && term > this.hardState.tailLostIn) this.options.store.persist({ tailLostIn: 0 });
      if (this.hardState.lostTip && !isBehind({ position, term }, this.hardState.lostTip)) {
        this.options.store.persist({ lostTip: undefined });
        this.options.logger.info({ position }, "the damaged part of the log has been repaired from peers");
      }
    });
  }

  commitThrough(position: number): void {
    if (position <= this.commit) return;
    this.commit = position;
    if (this.hardState.lineage === 0) this.options.store.persist({ lineage: this.log.membership.lineage });
  }

  /** This host counts towards quorums again. It may have voted in this term and forgotten, so it counts as having voted. */
  reinstate(sequencer: number): void {
    this.options.store.persist({
      mayHaveForgotten: false,
      catchUpTo: 0,
      votedFor: this.hardState.votedFor || sequencer,
    });
  }
}
