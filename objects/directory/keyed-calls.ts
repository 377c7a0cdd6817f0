import { Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { MAX_KEY_BYTES } from "../../core/limits.js";
import { isInternal } from "../internal.js";
import { failureResult } from "../result.js";
import type { Directory } from "./directory.js";
import { dispatch } from "./dispatch.js";
import { ObjectRecord, type ReplyTo } from "./model.js";
import { fingerprintOf, type Receipt } from "./receipts.js";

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

/** Makes the call unless its key is known. With no result, it is answered later. */
export function callKeyed(directory: Directory, to: ReplyTo, key: string, call: Buffer): Buffer | undefined {
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) throw new Malformed("the idempotency key is too long");
  const { receipts, nowMs } = directory;
  const fingerprint = fingerprintOf(call);
  receipts.expire(nowMs);
  const known = receipts.find(key);
  if (known) return known.fingerprint.equals(fingerprint) ? (known.result ?? join(directory, known, to)) : REUSED;
  if (!receipts.makeRoom(nowMs)) return FULL;

  const r = new Reader(call);
  const object = directory.resolve(r, call.length);
  if (!(object instanceof ObjectRecord)) return object;
  const body = r.rest();
  if (isInternal(body))
    return failureResult("UNKNOWN_METHOD", "not-run", `${object.identity.type} has no such method.`);
  const id = directory.nextId++;
  receipts.put({ id, key, fingerprint, timeMs: nowMs, result: undefined, waiters: [to] });
  // With the receipt as its caller, the reply is voted on in the log, and is still wanted when the client has gone.
  const caller = { object: id, call: 0, counter: 0 };
  dispatch(directory, { object, body, session: 0, request: 0, caller, tenant: undefined });
  return undefined;
}

function join({ receipts, clients }: Directory, receipt: Receipt, to: ReplyTo): Buffer | undefined {
  receipt.waiters = receipt.waiters.filter((waiter) => clients.awaits(waiter));
  receipts.put(receipt);
  if (receipt.waiters.length >= MAX_WAITERS) return CROWDED;
  receipt.waiters.push(to);
  return undefined;
}
