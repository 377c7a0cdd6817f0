// The results of calls by their idempotency keys. They outlive the sessions and kernels that the calls came through.
import { ownCopy, type Reader, type Writer } from "../../core/bytes.js";
import { digest } from "../../core/digest.js";
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { ReplyTo } from "../directory/object-record.js";
import type { Clients } from "../directory/observer.js";
import { RecordMap, type RecordSink, type Records } from "../directory/record-map.js";
import { failureOf, failureResult } from "../result.js";

export const KEPT_MS = 24 * 3_600_000;
/** When room is short. A younger key is never given up: new ones are refused instead. */
export const LEAST_KEPT_MS = 10 * 60_000;
export const MAX_RECEIPTS = 100_000;
const FULL_BYTES = 64 * MiB;
/** Calls that were let in before the store was full still bring their results. */
const MAX_BYTES = 2 * FULL_BYTES;

const DROPPED = failureResult("NOT_KEPT", "ran", "The call ran, but there was no room to keep its result.");
const DROPPED_UNKNOWN = failureResult("NOT_KEPT", "unknown", "The call failed, and there was no room to keep why.");

/** What the cluster remembers of a call that came with an idempotency key. */
export interface Receipt {
  readonly id: number;
  readonly key: string;
  /** Of the call, so that a key which is used for another one is noticed. */
  readonly fingerprint: Buffer;
  /** Log time of the call, and then of its result. */
  timeMs: number;
  result: Buffer | undefined;
  waiters: ReplyTo[];
}

export const fingerprintOf = (call: Buffer): Buffer => ownCopy(digest(call));

export class Receipts {
  private readonly byId = new RecordMap<Receipt>("receipt");
  private readonly byKey = new Map<string, Receipt>();
  /** Those with a result, by its time. Within one time, the order depends on when this host last restarted. */
  private readonly settled = new Set<Receipt>();
  private bytes = 0;

  get isFull(): boolean {
    return this.byKey.size >= MAX_RECEIPTS || this.bytes >= FULL_BYTES;
  }

  find(key: string): Receipt | undefined {
    return this.byKey.get(key);
  }

  awaits(id: number): boolean {
    return this.byId.all.has(id);
  }

  /** Adds it, or notes that it has changed. */
  put(receipt: Receipt): void {
    this.byKey.set(receipt.key, this.byId.put(receipt));
  }

  expire(nowMs: number): void {
    this.forgetWhile((timeMs) => nowMs - timeMs >= KEPT_MS);
  }

  /** Keys from later than that would be kept for years, and hold up all after them. */
  onTimeSetBack(nowMs: number): void {
    for (const receipt of this.byKey.values()) if (receipt.timeMs > nowMs) this.byId.put(receipt).timeMs = nowMs;
  }

  /** Says whether a new key fits. */
  makeRoom(nowMs: number): boolean {
    if (this.isFull) this.forgetWhile((timeMs) => this.isFull && nowMs - timeMs >= LEAST_KEPT_MS);
    return !this.isFull;
  }

  /** The oldest first. Results of one time go together, so that every host forgets the same. */
  private forgetWhile(isDue: (timeMs: number) => boolean): void {
    let dueMs: number | undefined;
    for (const receipt of this.settled) {
      if (receipt.timeMs !== dueMs && !isDue(receipt.timeMs)) return;
      dueMs = receipt.timeMs;
      this.forget(receipt);
    }
  }

  settle(id: number, result: Buffer, nowMs: number, clients: Pick<Clients, "settle">): void {
    const receipt = this.byId.all.get(id);
    if (!receipt || receipt.result) return;
    for (const waiter of receipt.waiters.splice(0)) clients.settle(waiter, result);
    const failure = failureOf(result);
    const outcome = failure instanceof IdpsError ? failure.outcome : "ran";
    // The key is free again, or a refusal that passes would be repeated for a day.
    if (outcome === "not-run") this.forget(receipt);
    else {
      const dropped = outcome === "ran" ? DROPPED : DROPPED_UNKNOWN;
      const fits = result.length <= Math.max(dropped.length, MAX_BYTES - this.bytes);
      receipt.result = fits ? ownCopy(result) : dropped;
      receipt.timeMs = nowMs;
      this.bytes += receipt.result.length;
      this.settled.add(receipt);
      this.put(receipt);
    }
  }

  private forget(receipt: Receipt): void {
    const { id, key, result } = receipt;
    this.settled.delete(receipt);
    this.byId.delete(id);
    this.byKey.delete(key);
    this.bytes -= result?.length ?? 0;
  }

  store(sink: RecordSink): Generator<void> {
    return this.byId.write(sink, writeReceipt);
  }

  /** The sessions that wait in a `foreign` cluster's records mean nothing here. */
  *load(records: Records, foreign: boolean): Generator<void> {
    const decode = (id: number, r: Reader): Receipt => {
      const head = { id, key: r.string(), fingerprint: r.bytes(), timeMs: r.uint() };
      const waiters = r.list(() => ({ session: r.uint(), request: r.uint(), caller: undefined }));
      return { ...head, result: r.more ? r.rest() : undefined, waiters: foreign ? [] : waiters };
    };
    for (const [receipt] of this.byId.read(records, foreign, decode)) {
      this.byKey.set(receipt.key, receipt);
      this.bytes += receipt.result?.length ?? 0;
      yield;
    }
    const settled = [...this.byKey.values()].filter(({ result }) => result);
    for (const receipt of settled.sort((a, b) => a.timeMs - b.timeMs)) this.settled.add(receipt);
  }
}

function writeReceipt(w: Writer, { key, fingerprint, timeMs, waiters, result }: Receipt): Writer {
  w.string(key).bytes(fingerprint).uint(timeMs);
  w.list(waiters, ({ session, request }) => w.uint(session).uint(request));
  return result ? w.raw(result) : w;
}
