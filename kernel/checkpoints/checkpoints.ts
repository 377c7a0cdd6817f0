// Makes checkpoints where the log says, vouches for their digests, and trims the log once a quorum has done so.
import { MiB } from "../../core/limits.js";
import { hostsWith } from "../../objects/saving/saving.js";
import { type Delta, toggleRecord } from "../../protocol/checkpoint/image.js";
import type { FailStopCause } from "../fail-stop/checksum-watch.js";
import { Command } from "../ledger/commands.js";
import { storeLedger } from "../ledger/records.js";
import type { Uses } from "../parts.js";
import type { CheckpointStore } from "../storage/checkpoint-store.js";

const MAX_KEPT_LOG_BYTES = 64 * MiB;

export class Checkpoints {
  /** What making the checkpoint has cost, in bytes hashed. Whoever runs the job reads and resets it. */
  cost = 0;
  private vouched = 0;
  private checked = 0;
  private trimTarget = 0;

  constructor(
    private readonly host: Uses<"joined" | "ledger" | "order" | "outbox" | "pace" | "store">,
    readonly store: CheckpointStore,
    private readonly onFailStop: (cause: FailStopCause) => void,
  ) {}

  /** Comes after each delivery. Gives a job if a checkpoint is due, and delivery must wait until that is done. */
  afterDelivery(): Generator<void> | undefined {
    const { checkpoint, position } = this.host.ledger;
    if (checkpoint.certified && this.checked < checkpoint.position) this.check(checkpoint.certified);
    return checkpoint.position === position ? this.make() : undefined;
  }

  private check(certified: Buffer): void {
    const { position, vouches } = this.host.ledger.checkpoint;
    this.checked = position;
    if (certified.equals(this.store.latest.digest)) this.store.certify();
    else this.onFailStop({ accusers: hostsWith(vouches, certified), position, what: "its checkpoint differs" });
  }

  private *make(): Generator<void> {
    const { ledger } = this.host;
    const { records } = this.store.certified;
    const delta: Delta = new Map();
    const digest = Buffer.from(this.store.certified.digest);
    const current = (key: string): Buffer | undefined => (delta.has(key) ? delta.get(key) : records.get(key));
    this.host.store.roll();
    yield* storeLedger(ledger, {
      has: (key) => current(key) !== undefined,
      set: (key, value) => {
        const old = current(key);
        if (old === value) return;
        if (old) toggleRecord(digest, key, old);
        if (value) toggleRecord(digest, key, value);
        delta.set(key, value);
        this.cost += (old?.length ?? 0) + (value?.length ?? 0);
      },
    });
    this.store.add({ position: ledger.position, digest, delta });
  }

  flush(): void {
    const { ledger, outbox, joined } = this.host;
    const { checkpoint } = ledger;
    const { store } = this;
    // Only what is on disk is vouched for, since the log will be trimmed behind it.
    if (joined && store.durable === checkpoint.position && this.vouched < checkpoint.position) {
      this.vouched = checkpoint.position;
      outbox.command(Command.vouch).uint(checkpoint.position).raw(store.latest.digest);
    }
    if (checkpoint.certified && this.trimTarget < checkpoint.position) this.chooseTrimTarget();
    const { log, commit } = this.host.order.state;
    const target = this.trimTarget;
    if (target > log.base.position && target <= Math.min(store.durable, commit)) this.host.store.trimThrough(target);
  }

  /** For a host that has not got the checkpoint, the log is kept for as long as that is cheaper than a transfer. */
  private chooseTrimTarget(): void {
    const { ledger, order, pace } = this.host;
    const { checkpoint, membership } = ledger;
    const worthKeeping = Math.min(Math.max(pace.keptLogBytes, this.store.certified.bytes / 2), MAX_KEPT_LOG_BYTES);
    if (checkpoint.vouches.size >= membership.members.length) this.trimTarget = checkpoint.position;
    else if (order.log.bytes > worthKeeping) this.trimTarget = Math.max(this.trimTarget, checkpoint.previous);
  }
}
