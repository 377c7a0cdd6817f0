// Renews the lease on a session's locks, and tells their holders when it ends. It also takes messages sent unasked.
import { NO_BYTES, type Reader, Writer } from "../../core/bytes.js";
import { type ErrorCode, IdpsError } from "../../core/errors.js";
import { LEASE_MARGIN, RENEWALS_A_LEASE } from "../../locks/direct.js";
import { Notice, Op } from "../../protocol/requests.js";
import { CallbackRequest, type SessionRequest } from "../session/request-queue.js";

const UNREPORTED_NOTICES = 256;

export interface Leaseholder {
  /** Comes at every tick while the lease has lapsed, or the holder is among the `lapsed`. */
  review(): void;
  /** The lease has been extended. */
  onConfirmed(): void;
  /** The session is over, and with it all that the cluster kept for this holder. */
  onSessionEnd(error: IdpsError): void;
}

interface Sender {
  submit(request: SessionRequest): void;
  fail(request: SessionRequest, code: ErrorCode, why: string, options?: ErrorOptions): void;
}

export class Lease {
  readonly holders = new Set<Leaseholder>();
  /** Those that need `onConfirmed`. */
  readonly unconfirmed = new Set<Leaseholder>();
  readonly lapsed = new Set<Leaseholder>();
  /** Takes the outcome of each request for a lock that waits, by its number. */
  readonly asks = new Map<number, (result: Buffer) => void>();
  /** Takes the other notices, by the number of the owner that they are for. */
  readonly listeners = new Map<number, (kind: number, r: Reader) => void>();
  /** For owners and their requests. */
  lastNumber = 0;
  private confirmedMs = -Infinity;
  private renewedMs = -Infinity;
  private isRenewing = false;
  private heard = 0;
  private reported = 0;

  constructor(
    readonly sender: Sender,
    readonly terms: { readonly leaseMs: number; readonly label: string; nowMs(): number },
  ) {}

  /**
   * How long the session surely lives; negative once the lease has lapsed. The cluster ends it only after `leaseMs` in
   * which the log had nothing from it, so an answered request vouches for the time from when it was made.
   */
  get leftMs(): number {
    return this.confirmedMs + this.terms.leaseMs * (1 - LEASE_MARGIN) - this.terms.nowMs();
  }

  /** A request that was made at `madeMs` has reached the log within the session. */
  confirm(madeMs: number): void {
    if (madeMs <= this.confirmedMs) return;
    this.confirmedMs = madeMs;
    for (const holder of this.unconfirmed) holder.onConfirmed();
  }

  /** Notices may have been missed. */
  resync(): void {
    this.renewedMs = -Infinity;
    this.renew();
  }

  tick(): void {
    for (const holder of this.leftMs > 0 ? this.lapsed : this.holders) holder.review();
    this.renew();
  }

  private renew(): void {
    const nowMs = this.terms.nowMs();
    if (this.holders.size === 0 || this.isRenewing || nowMs - this.renewedMs < this.terms.leaseMs / RENEWALS_A_LEASE)
      return;
    const request = new CallbackRequest(Op.renew, NO_BYTES, new Writer(8).uint(this.heard).finish(), Infinity);
    request.urgency = "overtakes";
    request.onEnd = ({ error }) => {
      this.isRenewing = false;
      if (!error) this.confirm(nowMs);
    };
    this.isRenewing = true;
    this.renewedMs = nowMs;
    this.reported = this.heard;
    this.sender.submit(request);
  }

  onNotice(number: number, r: Reader): void {
    if (number > this.heard + 1) this.resync();
    if (number !== this.heard + 1) return;
    this.heard++;
    const kind = r.u8();
    if (kind === Notice.outcome) this.asks.get(r.uint())?.(r.rest());
    else this.listeners.get(r.uint())?.(kind, r);
    if (this.heard - this.reported >= UNREPORTED_NOTICES) this.resync();
  }

  end(error: IdpsError): void {
    this.confirmedMs = -Infinity;
    this.heard = this.reported = 0;
    for (const holder of [...this.holders]) holder.onSessionEnd(error);
  }
}

export function lapseError(leaseMs: number): IdpsError {
  const why = `this client could not renew its lease of ${leaseMs} ms in time. It was paused, or cut off from the hosts`;
  return new IdpsError("LOCK_LOST", `The lock may be lost: ${why}.`);
}

/**
 * A controller whose signal calls `review` whenever it is read. After a pause, a holder's own code may run before any
 * timer of ours, and must not be told that a lapsed lease still stands. Whoever hands the signal out reviews
 * too, for those who only listen or pass it to `AbortSignal.any`.
 */
export function leaseController(review: () => void): AbortController {
  const controller = new AbortController();
  reviews.set(Object.setPrototypeOf(controller.signal, LEASE_SIGNAL), review);
  return controller;
}

const reviews = new WeakMap<AbortSignal, () => void>();

function reviewed(name: keyof AbortSignal): PropertyDescriptor {
  return {
    get(this: AbortSignal): unknown {
      reviews.get(this)?.();
      return Reflect.get(AbortSignal.prototype, name, this);
    },
  };
}

const LEASE_SIGNAL: AbortSignal = Object.create(AbortSignal.prototype, {
  aborted: reviewed("aborted"),
  reason: reviewed("reason"),
  throwIfAborted: {
    value(this: AbortSignal): void {
      if (this.aborted) throw this.reason;
    },
  },
});
