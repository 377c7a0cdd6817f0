// The checkpoint's record "locks": the lock table, with its transactions and the calls that wait at it.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { invariant } from "../../core/errors.js";
import type { Request } from "../../locks/table/model.js";
import { known, readTable, waitingRequests, writeTable } from "../../locks/table/records.js";
import { LockTable } from "../../locks/table/table.js";
import { heldUpBy, outerOf } from "../calls/answers.js";
import { dispatch, tie } from "../calls/dispatch.js";
import type { Directory } from "../directory/directory.js";
import {
  type Caller,
  type Envelope,
  type ObjectRecord,
  OwnerRecord,
  readReplyTo,
  weightOf,
  writeReplyTo,
} from "../directory/object-record.js";
import { byId } from "../saving/saving.js";
import { ROLLED_BACK, rollBack } from "./transactions.js";

/** Undefined if no lock was ever asked for. */
export function* encodeLocks({ locks, owners }: Directory): Generator<void, Buffer | undefined> {
  if (locks.nextId === 1 && locks.token === 0) return undefined;
  const w = new Writer();
  yield* writeTable(w, locks, (payload) => {
    const envelope = typeof payload === "number" ? undefined : (payload as Envelope);
    if (envelope) writeReplyTo(w.uint(envelope.object.id), envelope).bytes(envelope.body);
    else w.uint(0).uint(payload as number);
  });
  w.list([...owners.byTableOwner.values()], ({ inTable, session, number, leaseMs, calls, effects, isServing }) => {
    w.uint(inTable.id).uint(session).uint(number).uint(leaseMs);
    w.list(calls, (call) => w.uint(call.object.id).uint(call.number));
    w.list(effects, ({ object, bytes }) => w.uint(object.id).bytes(bytes)).bool(isServing);
  });
  return ownCopy(w.finish());
}

/** Comes after the journals are loaded. No lock of a `foreign` cluster is kept, and its transactions are undone. */
export function loadLocks(directory: Directory, record: Buffer | undefined, foreign: boolean): void {
  const table = foreign ? new LockTable() : directory.locks;
  const owners = record ? read(directory, table, new Reader(record)) : [];
  const held = waitingRequests(table).filter(({ payload }) => typeof payload !== "number");
  if (foreign) {
    for (const { subject } of table.resources.values()) if (subject) subject.gate = undefined;
    directory.locks.token = Math.max(directory.locks.token, table.token);
    for (const { calls } of owners) rollBack(directory, calls, ROLLED_BACK);
    for (const key of table.abandoned) directory.locks.abandoned.add(key);
    for (const resource of table.resources.values())
      if (!resource.subject && resource.holdersAgainst("shared").length > 0)
        directory.locks.abandoned.add(resource.key);
  } else {
    for (const owner of owners) directory.owners.add(owner);
    const { migration } = directory;
    if (migration) Object.assign(migration, { owner: directory.owners.get(0, migration.id) });
    for (const request of held) hold(directory, request);
  }
  linkWaits(directory);
  for (const { owner, payload } of foreign ? held : [])
    if (!owner && !(payload as Envelope).session) dispatch(directory, payload as Envelope);
}

function read(directory: Directory, table: LockTable, r: Reader): OwnerRecord[] {
  const object = (id: number): ObjectRecord => directory.stored(id);
  const payload = (): Envelope | number => {
    const id = r.uint();
    return id ? { object: object(id), ...readReplyTo(r), body: r.bytes(), transaction: undefined } : r.uint();
  };
  readTable(r, table, { payload, party: object, subject: object });
  return r.list(() => {
    const owner = new OwnerRecord(known(table.owners.get(r.uint()), "an owner"), r.uint(), r.uint(), r.uint());
    owner.attempt = owner.inTable.attempt;
    owner.calls = r.list(() => known(object(r.uint()).callAt(r.uint()), "a call"));
    owner.effects = r.list(() => ({ object: object(r.uint()), bytes: r.bytes() }));
    owner.isServing = r.bool();
    for (const call of owner.calls) call.transaction = owner;
    return owner;
  });
}

function hold(directory: Directory, request: Request): void {
  const envelope = request.payload as Envelope;
  const waiter = heldUpBy(directory, envelope.caller);
  const outer = outerOf(directory, waiter);
  if (request.owner) Object.assign(envelope, { transaction: directory.owners.byTableOwner.get(request.owner) });
  if (outer) tie(outer, (waiter as Caller).counter, request);
  envelope.object.heldWeight += weightOf(envelope);
}

function linkWaits(directory: Directory): void {
  for (const object of byId(directory.unsaved)) {
    for (const call of object.journal) {
      for (const [counter, id] of call.progress?.waits ?? []) {
        const link = directory.locks.link(object, directory.stored(id));
        invariant(!Array.isArray(link), "stored calls form no cycle");
        tie(call, counter, link);
      }
    }
  }
}
