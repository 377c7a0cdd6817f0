// Calls with an idempotency key: each key runs its call once, whichever sessions ask, and all get the same result.

import { Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { MAX_KEY_BYTES } from "../../core/limits.js";
import { isInternal } from "../call-format.js";
import { dispatch, noSuchMethod } from "../calls/dispatch.js";
import type { Directory } from "../directory/directory.js";
import type { Feature } from "../directory/feature.js";
import { type Caller, ObjectRecord, type ReplyTo } from "../directory/object-record.js";
import { failureResult } from "../result.js";
import { fingerprintOf, type Receipt, Receipts } from "./receipts.js";

const MAX_WAITERS = 64;

const REUSED = failureResult("REFUSED", "not-run", "This idempotency key was used for another call. Choose a new one.");
const FULL = failureResult(
  "OVERLOADED",
  "not-run",
  "The cluster has no room for another idempotency key until older ones expire. Slow down and try again.",
);
const CROWDED = failureResult(
  "OVERLOADED",
  "unknown",
  "The call with this idempotency key is under way, and too many retries wait for it. Try again later.",
);

export class KeyedCalls extends Receipts implements Feature {
  constructor(private readonly directory: Directory) {
    super();
  }

  /** Makes the call unless its key is known. With no result, it is answered later. */
  call(to: ReplyTo, key: string, call: Buffer): Buffer | undefined {
    if (Buffer.byteLength(key) > MAX_KEY_BYTES) throw new Malformed("the idempotency key is too long");
    const { directory } = this;
    const fingerprint = fingerprintOf(call);
    this.expire(directory.nowMs);
    const known = this.find(key);
    if (known) return known.fingerprint.equals(fingerprint) ? (known.result ?? this.join(known, to)) : REUSED;
    if (!this.makeRoom(directory.nowMs)) return FULL;

    const r = new Reader(call);
    const object = directory.resolve(r, call.length);
    if (!(object instanceof ObjectRecord)) return object;
    const body = r.rest();
    if (isInternal(body)) return noSuchMethod(object);
    const id = directory.nextId++;
    this.put({ id, key, fingerprint, timeMs: directory.nowMs, result: undefined, waiters: [to] });
    // With the receipt as its caller, the reply is voted on in the log, and is still wanted when the client has gone.
    const caller = { object: id, call: 0, counter: 0 };
    dispatch(directory, { object, body, session: 0, request: 0, caller, transaction: undefined });
    return undefined;
  }

  private join(receipt: Receipt, to: ReplyTo): Buffer | undefined {
    receipt.waiters = receipt.waiters.filter((waiter) => this.directory.clients.awaits(waiter));
    this.put(receipt);
    if (receipt.waiters.length >= MAX_WAITERS) return CROWDED;
    receipt.waiters.push(to);
    return undefined;
  }

  onResult(caller: Caller, result: Buffer): void {
    this.settle(caller.object, result, this.directory.nowMs, this.directory.clients);
  }
}
