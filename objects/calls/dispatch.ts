// Adds a call to its object's journal. While a transaction has the object, other calls wait in its lock's queue.
import { MAX_LOCKED, MiB } from "../../core/limits.js";
import { describeCycle, type Party, type Request, Space, type Wait } from "../../locks/table/model.js";
import { brokenByRequest } from "../../locks/table/rules.js";
import { isPrompted } from "../call-format.js";
import type { Directory } from "../directory/directory.js";
import { type Call, type Caller, type Envelope, type ObjectRecord, weightOf } from "../directory/object-record.js";
import { failureResult } from "../result.js";
import { heldUpBy, outerOf, respond } from "./answers.js";

const ONE_WAY_SLACK = 2;
const TOO_MANY_LOCKS = failureResult("OVERLOADED", "not-run", "The cluster has too many locks. Release some first.");

/** Each receiver's journal counts its own copy, and a checkpoint may have to hold them all. */
const MAX_FAN_OUT_BYTES = 1024 * MiB;

const DELETED = failureResult("NOT_FOUND", "not-run", "It has been deleted.");

/** The failure to answer with if one value is too large for so many objects. */
export function tooWide(what: string, value: Buffer, receivers: number): Buffer | undefined {
  if (value.length * receivers <= MAX_FAN_OUT_BYTES) return undefined;
  const problem = `${what} of ${value.length} bytes for ${receivers} objects makes more than ${MAX_FAN_OUT_BYTES / MiB} MiB`;
  return failureResult("TOO_LARGE", "not-run", `${problem}. Keep the value in one object, and pass its key.`);
}

/** For a client that names one of the cluster's own calls. */
export const noSuchMethod = (object: ObjectRecord): Buffer =>
  failureResult("UNKNOWN_METHOD", "not-run", `${object.identity.type} has no such method.`);

export function cycleResult(cycle: readonly Party[]): Buffer {
  const advice = "An object takes one call at a time, so each would wait for the next for ever.";
  return failureResult("CALL_CYCLE", "not-run", `These calls form a cycle: ${describeCycle(cycle)}. ${advice}`);
}

/** Notes what stands in the lock table for one of the call's requests, so that it goes when the request ends. */
export function tie(call: Call, counter: number, to: Wait | Request): void {
  call.ties = (call.ties ?? new Map()).set(counter, to);
}

/** Nobody waits for it, so nobody could be told to slow down: it has more room than a call, and past that is lost. */
export function sendOneWay(directory: Directory, object: ObjectRecord, body: Buffer): void {
  if (directory.overload(object, ONE_WAY_SLACK))
    directory.observer.onTrouble(object, "it has too many calls waiting, so a send or an event for it was dropped");
  else route(directory, { object, body, session: 0, request: 0, caller: undefined, transaction: undefined });
}

export function dispatch(directory: Directory, envelope: Envelope): void {
  const { object, transaction } = envelope;
  // Its transaction has just been aborted, and the call that made it is about to be rolled back.
  if (transaction && transaction.attempt !== transaction.inTable.attempt) return;
  const refusal =
    transaction && !object.gate && directory.locks.resources.size >= MAX_LOCKED
      ? TOO_MANY_LOCKS
      : directory.overload(object);
  if (refusal) respond(directory, envelope, refusal);
  else route(directory, envelope);
}

/** Its own timer, or an event or a job for it, must not bring a deleted object back. */
function declines(directory: Directory, envelope: Envelope): boolean {
  if (!envelope.object.isLeaving || !isPrompted(envelope.body)) return false;
  respond(directory, envelope, DELETED);
  return true;
}

/** Ends all that the object had set up, and what has come of that and still waits at its gate. */
export function onDeleted(directory: Directory, object: ObjectRecord): void {
  for (const feature of directory.features) feature.onDeleted?.(object);
  object.attached = undefined;
  for (const request of [...(object.gate?.queue ?? [])]) {
    const envelope = request.payload as Envelope;
    if (request.owner || !request.waiting || !declines(directory, envelope)) continue;
    directory.unhold(envelope);
    directory.locks.cancel(request);
  }
}

function route(directory: Directory, envelope: Envelope): void {
  const { locks } = directory;
  const { object, transaction } = envelope;
  // Calls that the table has let through, and that are not in their journals yet, must not be overtaken.
  if (!transaction && !object.gate && locks.events.length === 0) {
    admit(directory, envelope);
    return;
  }

  if (declines(directory, envelope)) return;
  const resources = [object.gate ?? locks.resource(Space.object + object.name, object)];
  const broken = transaction && brokenByRequest(transaction.inTable, resources, "exclusive", 1);
  if (broken) {
    locks.settle();
    respond(directory, envelope, failureResult("LOCK_RULE", "not-run", broken));
    return;
  }
  const waiter = heldUpBy(directory, envelope.caller);
  const outer = outerOf(directory, waiter);
  const asking = { owner: transaction?.inTable, waiter: outer?.object, resources, payload: envelope };
  object.heldWeight += weightOf(envelope);
  const request = locks.ask({ ...asking, mode: "exclusive", type: 1 }) as Request;
  if (outer) tie(outer, (waiter as Caller).counter, request);
}

/** Puts the call in its journal, unless nobody wants it any more or it would close a cycle. */
export function admit(directory: Directory, envelope: Envelope): void {
  const { object, session, request, caller, transaction } = envelope;
  const waiter = heldUpBy(directory, caller);
  const outer = outerOf(directory, waiter);
  const isOrphan = caller && !outer && !directory.features.some((feature) => feature.awaits?.(caller.object));
  if (session ? !directory.clients.awaits(envelope) : isOrphan) return;
  if (declines(directory, envelope)) return;
  if (outer) {
    const link = directory.locks.link(outer.object, object);
    if (Array.isArray(link)) {
      respond(directory, envelope, cycleResult(link));
      return;
    }
    tie(outer, (waiter as Caller).counter, link);
    directory.edit(outer).waits.set((waiter as Caller).counter, object.id);
  }
  const code = transaction?.inTable.kind === "deploy" ? directory.migration?.code : undefined;
  const call = directory.enqueue(object, envelope.body, code);
  call.session = session;
  call.request = request;
  call.caller = caller;
  call.transaction = transaction;
  call.awaited = session !== 0 || caller !== undefined;
  for (const feature of directory.features) feature.onAdmitted?.(call);
  transaction?.calls.push(call);
  if (session) directory.clients.place(call);
  directory.observer.onCall(call);
}
