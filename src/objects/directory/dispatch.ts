import { MAX_LOCKED } from "../../core/limits.js";
import { describeCycle, type Party, type Request, Space, type Wait } from "../../locks/table/model.js";
import { brokenByRequest } from "../../locks/table/rules.js";
import { failureResult } from "../result.js";
import { outerOf, respond } from "./answers.js";
import type { Directory } from "./directory.js";
import { type Call, type Caller, type Envelope, weightOf } from "./model.js";

// The way of a call into a journal. While a transaction has an object, other calls wait outside, in its lock's queue.

export function cycleResult(cycle: readonly Party[]): Buffer {
  const advice = "An object takes one call at a time, so each would wait for the next for ever.";
  return failureResult("CALL_CYCLE", "not-run", `These calls form a cycle: ${describeCycle(cycle)}. ${advice}`);
}

export function tie(call: Call, counter: number, to: Wait | Request): void {
  call.ties = (call.ties ?? new Map()).set(counter, to);
}

export function dispatch(directory: Directory, envelope: Envelope): void {
  const { locks } = directory;
  const { object, tenant, caller } = envelope;
  // Its transaction has just been aborted, and the call that made it is about to be rolled back.
  if (tenant && tenant.attempt !== tenant.owner.attempt) return;
  const overload = directory.overload(object);
  if (overload) {
    respond(directory, envelope, overload);
    return;
  }
  // Calls that the table has let through, and that are not in their journals yet, must not be overtaken.
  if (!tenant && !object.gate && locks.events.length === 0) {
    admit(directory, envelope);
    return;
  }

  if (!object.gate && locks.resources.size >= MAX_LOCKED) {
    respond(
      directory,
      envelope,
      failureResult("OVERLOADED", "not-run", "The cluster has too many locks. Release some first."),
    );
    return;
  }
  const resources = [object.gate ?? locks.resource(Space.object + object.name, object)];
  const broken = tenant && brokenByRequest(tenant.owner, resources, "exclusive", 1);
  if (broken) {
    locks.settle();
    respond(directory, envelope, failureResult("LOCK_RULE", "not-run", broken));
    return;
  }
  const outer = outerOf(directory, caller);
  const asking = { owner: tenant?.owner, waiter: outer?.object, resources, cargo: envelope };
  object.heldWeight += weightOf(envelope);
  const request = locks.ask({ ...asking, mode: "exclusive", type: 1 }) as Request;
  if (outer) tie(outer, (caller as Caller).counter, request);
}

/** Puts the call in its journal, unless nobody wants it any more or it would close a cycle. */
export function admit(directory: Directory, envelope: Envelope): void {
  const { object, session, request, caller, tenant } = envelope;
  const outer = outerOf(directory, caller);
  if (session ? !directory.clients.awaits(envelope) : caller && !outer) return;
  if (outer) {
    const link = directory.locks.link(outer.object, object);
    if (Array.isArray(link)) {
      respond(directory, envelope, cycleResult(link));
      return;
    }
    tie(outer, (caller as Caller).counter, link);
    directory.edit(outer).waits.set((caller as Caller).counter, object.id);
  }
  const call = Object.assign(directory.enqueue(object, envelope.body), { session, request, caller, tenant });
  tenant?.calls.push(call);
  if (session) directory.clients.place(call);
  directory.observer.onCall(call);
}
