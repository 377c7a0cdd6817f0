import { describeCycle, type LockEvent, type Owner, type Party } from "../../locks/table/model.js";
import { failureResult, valueResult } from "../result.js";
import type { Directory } from "./directory.js";
import { admit, cycleResult } from "./dispatch.js";
import type { Envelope } from "./model.js";
import { rollBack, turnAway } from "./transactions.js";

/** Carries out all that the lock table has decided, and what follows from that. Comes after each command. */
export function followUp(directory: Directory): void {
  const { locks } = directory;
  if (locks.events.length === 0) return;
  for (const event of locks.events) onLockEvent(directory, event);
  locks.events = [];
}

const deadlock = (what: string, cycle: readonly Party[]): Buffer =>
  failureResult("DEADLOCK", "not-run", `${what} to break a deadlock: ${describeCycle(cycle)}.`);

function onLockEvent(directory: Directory, event: LockEvent): void {
  if (event.is === "gave way") return;
  const owner = event.is === "aborted" ? event.owner : event.request.owner;
  const tenant = directory.tenants.byOwner.get(owner as Owner);
  if (event.is === "aborted") {
    const result = deadlock("The transaction was rolled back", event.cycle);
    if (tenant) rollBack(directory, tenant.calls.splice(0), result);
    if (tenant) tenant.attempt++;
    turnAway(directory, tenant, event.requests, result);
    return;
  }
  const { request } = event;
  const { cargo } = request;
  if (event.is === "refused") {
    const result = typeof cargo === "number" ? deadlock("The lock was refused", event.cycle) : cycleResult(event.cycle);
    turnAway(directory, tenant, [request], result);
  } else if (owner && request.attempt !== owner.attempt) {
    turnAway(directory, tenant, [request], failureResult("DEADLOCK", "not-run", "The transaction was rolled back."));
  } else if (typeof cargo === "number") {
    if (tenant) directory.clients.tell(tenant.session, cargo, valueResult([event.token, event.abandoned]));
  } else {
    directory.unhold(cargo as Envelope);
    admit(directory, cargo as Envelope);
  }
}
