import { describeCycle, type LockEvent, type Owner, type Party, Space } from "../../locks/table/model.js";
import { failureResult, valueResult } from "../result.js";
import { releaseAfter } from "../voting/log-voting.js";
import { onAuctionReply } from "./auctions.js";
import type { Directory } from "./directory.js";
import { admit, cycleResult } from "./dispatch.js";
import type { Chore, Envelope, ObjectRecord, OwnerRecord } from "./model.js";
import { onServer } from "./services.js";
import { rollBack, turnAway } from "./transactions.js";
import { onGaveWay, onMigrated } from "./upgrades.js";

/** Carries out all that the lock table has decided, and all else that was put off. Comes after each command. */
export function followUp(directory: Directory): void {
  const { locks, chores } = directory;
  if (locks.events.length + chores.length === 0) return;
  for (let done = 0; ; ) {
    for (const event of locks.events) onLockEvent(directory, event);
    locks.events = [];
    if (done === chores.length) break;
    onChore(directory, chores[done++] as Chore);
  }
  chores.length = 0;
}

function onChore(directory: Directory, chore: Chore): void {
  if ("emitted" in chore) {
    releaseAfter(directory, chore.emitted);
    return;
  }
  const errand = directory.errands.all.get(chore.caller.object);
  if (errand?.is === "auction") onAuctionReply(directory, errand, chore.caller, chore.result);
  else if (errand?.is === "upgrade") onMigrated(directory, errand, chore.caller.counter, chore.result);
}

const deadlock = (what: string, cycle: readonly Party[]): Buffer =>
  failureResult("DEADLOCK", "not-run", `${what} to break a deadlock: ${describeCycle(cycle)}.`);

function onLockEvent(directory: Directory, event: LockEvent): void {
  if (event.is === "gave way") {
    onGaveWay(directory, event.again.resources[0]?.subject as ObjectRecord, event.again);
    return;
  }
  if ("cycle" in event) directory.observer.onDeadlock(event.cycle);
  const owner = event.is === "aborted" ? event.owner : event.request.owner;
  const tenant = directory.tenants.byOwner.get(owner as Owner);
  if (event.is === "aborted") {
    const result = deadlock("The transaction was rolled back", event.cycle);
    if (tenant) restart(directory, tenant, result);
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
  } else if (typeof cargo !== "number") {
    directory.unhold(cargo as Envelope);
    admit(directory, cargo as Envelope);
  } else if (tenant) {
    directory.clients.tell(tenant.session, cargo, valueResult([event.token, event.abandoned]));
    for (const { key, name } of request.resources) if (key.startsWith(Space.service)) onServer(directory, name, tenant);
  }
}

function restart(directory: Directory, tenant: OwnerRecord, result: Buffer): void {
  rollBack(directory, tenant.calls.splice(0), result);
  tenant.effects = [];
  tenant.attempt++;
}
