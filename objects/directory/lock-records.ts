import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { invariant } from "../../core/errors.js";
import type { Request } from "../../locks/table/model.js";
import { known, readTable, waitingRequests, writeTable } from "../../locks/table/records.js";
import { LockTable } from "../../locks/table/table.js";
import { heldUpBy, outerOf } from "./answers.js";
import type { Directory } from "./directory.js";
import { dispatch, tie } from "./dispatch.js";
import { type Caller, type Envelope, type ObjectRecord, OwnerRecord, type ReplyTo, weightOf } from "./model.js";
import { byId } from "./saving.js";
import { ROLLED_BACK, rollBack } from "./transactions.js";

export function writeReplyTo(w: Writer, { session, request, caller }: ReplyTo): Writer {
  w.uint(session)
    .uint(request)
    .uint(caller?.object ?? 0);
  return caller ? w.uint(caller.call).uint(caller.counter) : w;
}

export function readReplyTo(r: Reader): ReplyTo {
  const [session, request, object] = [r.uint(), r.uint(), r.uint()];
  return { session, request, caller: object ? { object, call: r.uint(), counter: r.uint() } : undefined };
}

/** Undefined if no lock was ever asked for. */
export function* encodeLocks({ locks, tenants }: Directory): Generator<void, Buffer | undefined> {
  if (locks.nextId === 1 && locks.token === 0) return undefined;
  const w = new Writer();
  yield* writeTable(w, locks, (cargo) => {
    const envelope = typeof cargo === "number" ? undefined : (cargo as Envelope);
    if (envelope) writeReplyTo(w.uint(envelope.object.id), envelope).bytes(envelope.body);
    else w.uint(0).uint(cargo as number);
  });
  w.list([...tenants.byOwner.values()], ({ owner, session, number, leaseMs, calls, effects, isServing }) => {
    w.uint(owner.id).uint(session).uint(number).uint(leaseMs);
    w.list(calls, (call) => w.uint(call.object.id).uint(call.number));
    w.list(effects, ({ object, bytes }) => w.uint(object.id).bytes(bytes)).bool(isServing);
  });
  return ownCopy(w.finish());
}

/** Comes after the journals are loaded. No lock of a `foreign` cluster is kept, and its transactions are undone. */
export function loadLocks(directory: Directory, record: Buffer | undefined, foreign: boolean): void {
  const table = foreign ? new LockTable() : directory.locks;
  const tenants = record ? read(directory, table, new Reader(record)) : [];
  const held = waitingRequests(table).filter(({ cargo }) => typeof cargo !== "number");
  if (foreign) {
    for (const { subject } of table.resources.values()) if (subject) subject.gate = undefined;
    directory.locks.token = Math.max(directory.locks.token, table.token);
    for (const { calls } of tenants) rollBack(directory, calls, ROLLED_BACK);
    for (const key of table.abandoned) directory.locks.abandoned.add(key);
    for (const resource of table.resources.values())
      if (!resource.subject && resource.holdersAgainst("shared").length > 0)
        directory.locks.abandoned.add(resource.key);
  } else {
    for (const tenant of tenants) directory.tenants.add(tenant);
    if (directory.upgrade) Object.assign(directory.upgrade, { tenant: directory.tenants.get(0, directory.upgrade.id) });
    for (const request of held) hold(directory, request);
  }
  linkWaits(directory);
  for (const { owner, cargo } of foreign ? held : [])
    if (!owner && !(cargo as Envelope).session) dispatch(directory, cargo as Envelope);
}

function read(directory: Directory, table: LockTable, r: Reader): OwnerRecord[] {
  const object = (id: number): ObjectRecord => known(directory.objects.get(id), "an object");
  const cargo = (): Envelope | number => {
    const id = r.uint();
    return id ? { object: object(id), ...readReplyTo(r), body: r.bytes(), tenant: undefined } : r.uint();
  };
  readTable(r, table, { cargo, party: object, subject: object });
  return r.list(() => {
    const tenant = new OwnerRecord(known(table.owners.get(r.uint()), "an owner"), r.uint(), r.uint(), r.uint());
    tenant.attempt = tenant.owner.attempt;
    tenant.calls = r.list(() => known(object(r.uint()).callAt(r.uint()), "a call"));
    tenant.effects = r.list(() => ({ object: object(r.uint()), bytes: r.bytes() }));
    tenant.isServing = r.bool();
    for (const call of tenant.calls) call.tenant = tenant;
    return tenant;
  });
}

function hold(directory: Directory, request: Request): void {
  const envelope = request.cargo as Envelope;
  const waiter = heldUpBy(directory, envelope.caller);
  const outer = outerOf(directory, waiter);
  if (request.owner) Object.assign(envelope, { tenant: directory.tenants.byOwner.get(request.owner) });
  if (outer) tie(outer, (waiter as Caller).counter, request);
  envelope.object.heldWeight += weightOf(envelope);
}

function linkWaits(directory: Directory): void {
  for (const object of byId(directory.unsaved)) {
    for (const call of object.journal) {
      for (const [counter, id] of call.progress?.waits ?? []) {
        const link = directory.locks.link(object, known(directory.objects.get(id), "an object"));
        invariant(!Array.isArray(link), "stored calls form no cycle");
        tie(call, counter, link);
      }
    }
  }
}
