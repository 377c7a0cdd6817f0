// Takes and holds one quorum or ring lock, and gives it up when its lease ends (`review`). A ring takes several names
// one by one, in one order, so it cannot deadlock.
import { IdpsError } from "../../../core/errors.js";
import { type LockRule, ruleFor } from "../../../core/lock-rules.js";
import { LEASE_MARGIN, type Requester } from "../../../locks/direct.js";
import { QuorumRequester } from "../../../locks/quorum/requester.js";
import { RingRequester } from "../../../locks/ring/requester.js";
import { Ending } from "../../../locks/table/model.js";
import type { Ended } from "../../../objects/result.js";
import type { Done } from "../../session/request-queue.js";
import { lapseError } from "../lease.js";
import type { Cancel, Holder, LockAsk } from "../lock-owner.js";
import type { DirectLocks, RequesterOwner } from "./direct-locks.js";

export class DirectOwner implements Holder, RequesterOwner {
  lost: IdpsError | undefined;
  private readonly parts: Requester[] = [];
  private todo: string[] = [];
  private mayWait = true;
  private waiter: Done | undefined;
  private isHolding = false;
  private lostMs = 0;
  private reviewDueMs = 0;
  private ending: { done: Done | undefined } | undefined;

  constructor(
    private readonly locks: DirectLocks,
    private readonly rules: readonly LockRule[],
    private readonly onLost: (error: IdpsError) => void,
  ) {}

  acquire({ keys, mayWait }: LockAsk, done: Done): Cancel {
    const { locks, rules } = this;
    const names = keys.map((key) => key.slice(1)).sort();
    [this.waiter, this.mayWait] = [done, mayWait];
    if (ruleFor(rules, names[0] as string).strategy === "ring") {
      this.todo = names.reverse();
      if (!locks.view) locks.findRing();
      this.onProgress();
    } else {
      const sharers = new Map(names.map((name) => [name, ruleFor(rules, name).hosts]));
      this.parts.push(locks.start(this, (number) => new QuorumRequester(locks, number, sharers, mayWait)));
    }
    return () => {
      this.waiter = undefined;
    };
  }

  onProgress(): void {
    const { locks, parts, ending } = this;
    const some = (wanted: Requester["state"]): boolean => parts.some(({ state }) => state === wanted);
    if (ending) {
      if (some("releasing")) return;
      this.ending = { done: undefined };
      ending.done?.({ value: undefined });
    } else if (some("lost"))
      this.lose(new IdpsError("LOCK_LOST", "The lock is lost: its manager took it back, or was lost with its sub."));
    else if (!this.waiter) return;
    else if (some("busy")) this.tell({ value: false });
    else if (some("overloaded"))
      this.tell({ error: new IdpsError("OVERLOADED", "A host has too many requests for locks. Release some first.") });
    else if (!some("waiting")) {
      const name = this.todo.pop();
      if (name === undefined) this.grant();
      else parts.push(locks.start(this, (number) => new RingRequester(locks, number, name, this.mayWait)));
    }
  }

  private grant(): void {
    const { parts, locks } = this;
    const token = Math.max(...parts.map((part) => part.token));
    const rings = parts.filter((part) => part instanceof RingRequester);
    for (const part of rings) part.raise(token);
    if (
      rings.some(({ isConfirmed }) => !isConfirmed) ||
      parts.some(({ validUntilMs }) => validUntilMs - locks.nowMs() < locks.leaseMs * LEASE_MARGIN)
    )
      return;
    this.isHolding = true;
    this.tell({ value: { token: BigInt(token), abandoned: parts.some(({ abandoned }) => abandoned) } });
  }

  private tell(ended: Ended): void {
    const { waiter } = this;
    this.waiter = undefined;
    waiter?.(ended);
  }

  review(): void {
    const { leaseMs } = this.locks;
    const nowMs = this.locks.nowMs();
    if (this.ending) return;
    if (this.lost && nowMs - this.lostMs >= leaseMs * LEASE_MARGIN)
      this.end(this.isHolding ? Ending.died : Ending.rollBack);
    else if (this.parts.length === 1 || nowMs >= this.reviewDueMs) {
      const untilMs = Math.min(
        ...this.parts.map(({ state, validUntilMs }) => (state === "held" ? validUntilMs : Infinity)),
      );
      // It is reviewed once for each of its names, so it must not look at them all each time. A name that is granted
      // later has a margin left.
      this.reviewDueMs = Math.min(untilMs, nowMs + leaseMs * LEASE_MARGIN);
      if (nowMs >= untilMs) this.lose(lapseError(leaseMs));
    }
  }

  private lose(error: IdpsError): void {
    if (this.lost) return;
    [this.lost, this.lostMs] = [error, this.locks.nowMs()];
    this.tell({ error });
    this.onLost(error);
  }

  end(ending: number, done: Done = () => {}): void {
    if (this.ending) {
      done({ value: undefined });
      return;
    }
    this.ending = { done };
    this.waiter = undefined;
    for (const part of this.parts) this.locks.release(part, ending);
    this.onProgress();
  }

  onClose(error: IdpsError): void {
    const ending = this.lost ? Ending.died : Ending.commit;
    if (!this.ending) this.lose(error);
    this.end(this.isHolding ? ending : Ending.rollBack);
  }
}
