// After each command: acts on what the lock table has decided (grants, refusals, aborts), and on all that was put off.
import { describeCycle, type LockEvent, type Owner, type Party } from "../../locks/table/model.js";
import { admit, cycleResult } from "../calls/dispatch.js";
import { failureResult, valueResult } from "../result.js";
import { rollBack, turnAway } from "../transactions/transactions.js";
import { releaseAfter } from "../voting/log-voting.js";
import type { Deferred, Directory } from "./directory.js";
import type { Envelope, OwnerRecord } from "./object-record.js";

export function followUp(directory: Directory): void {
  const { locks, deferred } = directory;
  if (locks.events.length + deferred.length === 0) return;
  for (let done = 0; ; ) {
    for (const event of locks.events) onLockEvent(directory, event);
    locks.events = [];
    if (done === deferred.length) break;
    resume(directory, deferred[done++] as Deferred);
  }
  deferred.length = 0;
}

function resume(directory: Directory, item: Deferred): void {
  if ("emitted" in item) releaseAfter(directory, item.emitted);
  else {
    const operation = directory.pending.all.get(item.caller.object);
    operation?.kind.onReply?.(operation, item.caller, item.result);
  }
}

const deadlock = (what: string, cycle: readonly Party[]): Buffer =>
  failureResult("DEADLOCK", "not-run", `${what} to break a deadlock: ${describeCycle(cycle)}.`);

function onLockEvent(directory: Directory, event: LockEvent): void {
  if (event.is === "gave way") {
    for (const feature of directory.features) feature.onGaveWay?.(event.again);
    return;
  }
  if ("cycle" in event) directory.observer.onDeadlock(event.cycle);
  const inTable = event.is === "aborted" ? event.owner : event.request.owner;
  const owner = directory.owners.byTableOwner.get(inTable as Owner);
  if (event.is === "aborted") {
    const result = deadlock("The transaction was rolled back", event.cycle);
    if (owner) restart(directory, owner, result);
    turnAway(directory, owner, event.requests, result);
    return;
  }
  const { request } = event;
  const { payload } = request;
  if (event.is === "refused") {
    const result =
      typeof payload === "number" ? deadlock("The lock was refused", event.cycle) : cycleResult(event.cycle);
    turnAway(directory, owner, [request], result);
  } else if (inTable && request.attempt !== inTable.attempt) {
    turnAway(directory, owner, [request], failureResult("DEADLOCK", "not-run", "The transaction was rolled back."));
  } else if (typeof payload !== "number") {
    directory.unhold(payload as Envelope);
    admit(directory, payload as Envelope);
  } else if (owner) {
    directory.clients.tell(owner.session, payload, valueResult([event.token, event.abandoned]));
    for (const feature of directory.features) feature.onGranted?.(owner, request.resources);
  }
}

function restart(directory: Directory, owner: OwnerRecord, result: Buffer): void {
  rollBack(directory, owner.calls.splice(0), result);
  owner.effects = [];
  owner.attempt++;
}
