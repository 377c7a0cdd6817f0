// Carries out clients' requests for ordered locks: acquire, claim, withdraw and end.
import type { Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { MAX_KEY_BYTES, MAX_LEASE_MS, MAX_LOCK_NAMES, MAX_LOCKED } from "../../core/limits.js";
import { Ending, type Resource, Space } from "../../locks/table/model.js";
import { readMode, readType } from "../../locks/table/records.js";
import { brokenByClaim, brokenByRequest } from "../../locks/table/rules.js";
import type { Directory } from "../../objects/directory/directory.js";
import { OwnerRecord } from "../../objects/directory/object-record.js";
import { failureResult, valueResult } from "../../objects/result.js";
import { endOwner, isBusy } from "../../objects/transactions/transactions.js";
import { Op, Opening } from "../../protocol/requests.js";

const MAX_OWNERS = 100_000;
const MAX_LABEL_CHARS = 100;

const DONE = valueResult(undefined);
const BUSY = valueResult(false);
const overloaded = (what: string): Buffer =>
  failureResult("OVERLOADED", "not-run", `The cluster has too many ${what}. Release some first.`);

/** Reads whose request this is. Gives the result instead if the request has no owner to act for. */
export function readOwner(directory: Directory, session: number, op: number, r: Reader): OwnerRecord | Buffer {
  const { locks, owners } = directory;
  const [number, attempt, opening] = [r.uint(), r.uint(), r.u8()];
  let owner = owners.get(session, number);
  if (opening !== Opening.none) {
    const [leaseMs, label] = [Math.min(r.uint(), MAX_LEASE_MS), r.string().slice(0, MAX_LABEL_CHARS).toWellFormed()];
    if (!owner && locks.owners.size >= MAX_OWNERS) return overloaded("lock holders, waiters and transactions");
    const kind = opening === Opening.lock ? "lock" : "transaction";
    owner ??= owners.add(new OwnerRecord(locks.open(kind, label), session, number, leaseMs));
  }
  const isLeaving = op === Op.end && r.buffer[r.offset] !== Ending.commit;
  if (!owner)
    return isLeaving ? DONE : failureResult("LOCK_LOST", "not-run", "The lease ended, and its locks were released.");
  if (owner.inTable.kind !== "transaction" && (op === Op.callWithin || op === Op.claim))
    throw new Malformed("it needs a transaction");
  if (attempt >= owner.inTable.attempt || isLeaving) return owner;
  if (op === Op.end) endOwner(directory, owner, Ending.rollBack);
  return failureResult("DEADLOCK", "not-run", "The transaction was rolled back to break a deadlock.");
}

/** Carries out a request that is neither a call nor a renewal. The result stands unless the table has an outcome. */
export function lockRequest(directory: Directory, owner: OwnerRecord, op: number, ask: number, r: Reader): Buffer {
  const { locks } = directory;
  const { inTable } = owner;
  if (op === Op.end) return endOwner(directory, owner, r.u8()) ?? DONE;
  if (op === Op.withdraw) {
    for (const request of [...inTable.requests]) {
      if (typeof request.payload !== "number") continue;
      locks.cancel(request);
      directory.clients.tell(owner.session, request.payload, BUSY);
    }
    return DONE;
  }
  if (op !== Op.acquire && op !== Op.claim) throw new Malformed(`unknown request ${op}`);
  if (locks.resources.size >= MAX_LOCKED) return overloaded("locks");
  const mode = readMode(r);
  if (op === Op.claim) {
    const resources = readResources(directory, r);
    const broken = brokenByClaim(inTable, resources[0] as Resource);
    if (!broken) locks.claim(inTable, resources, mode);
    return broken ? failureResult("LOCK_RULE", "not-run", broken) : DONE;
  }

  const [type, mayWait, resources] = [readType(r), r.bool(), readResources(directory, r)];
  const broken = brokenByRequest(inTable, resources, mode, type);
  if (broken) return failureResult("LOCK_RULE", "not-run", broken);
  // A call that is still under way could ask for a type-1 lock later.
  if (isBusy(owner))
    return failureResult("REFUSED", "not-run", "An earlier request of this owner is still under way. Await it first.");
  return locks.ask({ owner: inTable, resources, mode, type, payload: ask }, mayWait) ? DONE : BUSY;
}

function readResources({ locks }: Directory, r: Reader): Resource[] {
  const keys = [...new Set(r.list(() => r.string()))];
  const isKey = (key: string): boolean =>
    [Space.lock, Space.service, Space.group].some((space) => key.startsWith(space)) && key.length <= MAX_KEY_BYTES + 1;
  if (keys.length === 0 || keys.length > MAX_LOCK_NAMES || !keys.every(isKey)) throw new Malformed("bad lock names");
  return keys.map((key) => locks.resource(key));
}
