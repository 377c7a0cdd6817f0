// The client's side of one owner in the lock table, as a state machine. It makes one request at a time, and gives its
// locks up when the lease ends (`review`).
import { NO_BYTES, Writer } from "../../core/bytes.js";
import { IdpsError } from "../../core/errors.js";
import { LEASE_MARGIN } from "../../locks/direct.js";
import { Ending, type LockMode, type LockType } from "../../locks/table/model.js";
import { writeMode } from "../../locks/table/records.js";
import { endingOf } from "../../objects/result.js";
import { Op, Opening } from "../../protocol/requests.js";
import { CallbackRequest, type Done } from "../session/request-queue.js";
import { type Lease, type Leaseholder, lapseError } from "./lease.js";

export interface LockGrant {
  readonly token: bigint;
  /** The last exclusive holder of one of the names died holding it. */
  readonly abandoned: boolean;
}

export interface LockAsk {
  readonly keys: readonly string[];
  readonly mode: LockMode;
  readonly type: LockType;
  readonly mayWait: boolean;
}

/** Stops the wait for a request. Its `done` is not called after that, and its owner must be ended. */
export type Cancel = () => void;

/** What stands behind a lock's handle, whatever its strategy. */
export interface Holder {
  /** Why its locks cannot be counted on any more. */
  readonly lost: IdpsError | undefined;
  /** Ends with a Grant, or with false if the lock is busy and it may not wait. */
  acquire(ask: LockAsk, done: Done): Cancel;
  /** Looks at the clock, and gives the lock up for lost if its lease has lapsed. */
  review(): void;
  end(ending: number, done?: Done): void;
}

export class LockOwner implements Holder, Leaseholder {
  lost: IdpsError | undefined;
  readonly number: number;
  private attempt = 0;
  private isOpen = false;
  private isEnding = false;
  /** It has been told of a grant, and so may be acting on one. */
  private isHolding = false;
  private lostMs = 0;
  private waiter: Done | undefined;
  private recall = (): boolean => false;
  private withheld: LockGrant | undefined;

  constructor(
    private readonly lease: Lease,
    private readonly kind: "lock" | "transaction",
    private readonly onLost: (error: IdpsError) => void,
  ) {
    this.number = ++lease.lastNumber;
  }

  acquire({ keys, mode, type, mayWait }: LockAsk, done: Done): Cancel {
    const { lease } = this;
    const ask = ++lease.lastNumber;
    const w = writeMode(new Writer().uint(ask), mode).u8(type).bool(mayWait);
    const forget = (): void => {
      lease.asks.delete(ask);
      lease.unconfirmed.delete(this);
      this.waiter = this.withheld = undefined;
    };
    const waiter: Done = (ended) => {
      forget();
      done(ended);
    };
    const onOutcome: Done = (ended) => {
      if (this.waiter !== waiter || (!ended.error && ended.value === undefined)) return;
      if (!Array.isArray(ended.value)) return waiter(ended);
      this.withheld = { token: BigInt(ended.value[0]), abandoned: ended.value[1] };
      this.onConfirmed();
      if (this.withheld) lease.resync();
    };
    this.waiter = waiter;
    lease.asks.set(ask, (result) => onOutcome(endingOf(result)));
    const recall = this.send(Op.acquire, w.list(keys, (key) => w.string(key)).finish(), onOutcome);
    this.recall = recall;
    return () => {
      if (this.waiter !== waiter) return;
      forget();
      recall();
    };
  }

  /**
   * Takes back the request that waits, for an owner that is to live on. It may have been granted meanwhile, or made the
   * owner a victim, so it still ends as the cluster says: with false if it was taken back in time.
   */
  withdraw(): void {
    const { waiter } = this;
    if (!waiter) return;
    this.waiter = undefined;
    if (this.recall()) waiter({ value: false });
    else {
      this.waiter = waiter;
      this.insist(Op.withdraw, NO_BYTES, () => {});
    }
  }

  /** A grant may have lain unread while this process was paused. It is passed on only under a lease that stands. */
  onConfirmed(): void {
    const { lease, withheld } = this;
    if (!withheld) return;
    if (lease.leftMs < lease.terms.leaseMs * LEASE_MARGIN) lease.unconfirmed.add(this);
    else {
      this.isHolding = true;
      this.waiter?.({ value: withheld });
    }
  }

  claim(keys: readonly string[], mode: LockMode, done: Done): Cancel {
    const w = writeMode(new Writer(), mode);
    return this.request(Op.claim, w.list(keys, (key) => w.string(key)).finish(), done);
  }

  call(address: Buffer, body: Buffer, done: Done): Cancel {
    return this.request(Op.callWithin, Buffer.concat([address, body]), done);
  }

  /** Starts again after a deadlock, with no locks and its old age. */
  retry(): void {
    this.attempt++;
    this.isHolding = false;
  }

  /** The request stays until it is answered, whoever waits for it, or the locks would be kept for the session's life. */
  end(ending: number, done: Done = () => {}): void {
    const isFirst = !this.isEnding;
    this.isEnding = true;
    this.lease.holders.delete(this);
    this.lease.lapsed.delete(this);
    this.waiter?.({ error: new IdpsError("ABORTED", "The lock was released while this request waited.") });
    if (isFirst && this.isOpen) this.insist(Op.end, Buffer.of(ending), done);
    else done(this.lost ? { error: this.lost } : { value: undefined });
  }

  review(): void {
    const { lease } = this;
    const { leaseMs, nowMs } = lease.terms;
    // The holder has had its signal, and as long to stop as it would have had from the cluster.
    if (this.lost && nowMs() - this.lostMs >= leaseMs * LEASE_MARGIN) this.end(Ending.died);
    if (this.lost || this.isEnding || !this.isHolding || lease.leftMs > 0) return;
    this.lose(lapseError(leaseMs));
  }

  onSessionEnd(error: IdpsError): void {
    if (!this.lost) this.lose(error);
    // Its first request may still be unsent, and would open it in the next session, if there is to be one.
    this.isOpen &&= error.code !== "CLOSED";
    this.end(Ending.died);
  }

  private lose(error: IdpsError): void {
    this.lost = error;
    this.lostMs = this.lease.terms.nowMs();
    this.lease.lapsed.add(this);
    this.waiter?.({ error });
    this.onLost(error);
  }

  private request(op: number, body: Buffer, done: Done): Cancel {
    let isWanted = true;
    const recall = this.send(op, body, (ended) => isWanted && done(ended));
    return () => {
      isWanted = false;
      recall();
    };
  }

  /** Sends again for as long as the cluster is overloaded. */
  private insist(op: number, body: Buffer, done: Done): void {
    this.send(op, body, (ended) => {
      const isRefused = ended.error instanceof IdpsError && ended.error.code === "OVERLOADED";
      if (isRefused && (op === Op.withdraw || ended.error.outcome === "not-run")) this.insist(op, body, done);
      else {
        if (isRefused) this.insist(op, Buffer.of(Ending.rollBack), () => {});
        done(ended);
      }
    });
  }

  /** Gives a function that takes the request back if it has not been sent, and says whether it did. */
  private send(op: number, body: Buffer, done: Done): () => boolean {
    const { lease } = this;
    const { leaseMs, label, nowMs } = lease.terms;
    const opens = !this.isOpen;
    const head = new Writer(32).uint(this.number).uint(this.attempt);
    if (opens) head.u8(Opening[this.kind]).uint(leaseMs).string(label);
    else head.u8(Opening.none);
    if (opens) lease.holders.add(this);
    this.isOpen = true;

    const madeMs = nowMs();
    const request = new CallbackRequest(op, head.finish(), body, Infinity);
    request.urgency = "urgent";
    request.onEnd = (ended) => {
      if (opens && request.sends === 0) this.isOpen = false;
      if (!ended.error) lease.confirm(madeMs);
      done(ended);
    };
    lease.sender.submit(request);
    return () => {
      if (request.sends > 0) return false;
      lease.sender.fail(request, "ABORTED", "It was taken back.");
      return true;
    };
  }
}
