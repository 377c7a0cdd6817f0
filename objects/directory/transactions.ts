import { Ending, type Request } from "../../locks/table/model.js";
import { failureResult } from "../result.js";
import { noteAnswered, reply, respond, strike } from "./answers.js";
import type { Directory } from "./directory.js";
import { applyEffects } from "./effects.js";
import type { Call, Envelope, ObjectRecord, OwnerRecord } from "./model.js";
import { adoptIfClear, requestSave } from "./saving.js";

// A transaction's calls run like any others, but no base may include them until it commits. So to roll it back is to
// strike them from their journals, and to build the replicas again.

/** A rollback runs the journal again, so one that is longer than this is saved for the next time. */
const LONG_JOURNAL = 32;

export const ROLLED_BACK = failureResult("ABORTED", "not-run", "The transaction was rolled back.");

/** Whether something that it started is unfinished, though its client may have been answered. */
export function isBusy({ owner, calls }: OwnerRecord): boolean {
  return owner.requests.size > 0 || calls.some(({ caller, awaited }) => caller && awaited);
}

/** Releases the tenant's locks. Gives a failure if it was to commit and could not. */
export function endTenant(directory: Directory, tenant: OwnerRecord, ending: number): Buffer | undefined {
  const isUnfinished = ending === Ending.commit && tenant.owner.kind === "transaction" && isBusy(tenant);
  if (ending === Ending.commit && !isUnfinished) commit(directory, tenant);
  else rollBack(directory, tenant.calls, ROLLED_BACK);
  directory.tenants.delete(tenant);
  turnAway(directory, tenant, directory.locks.end(tenant.owner, ending), ROLLED_BACK);
  // What the table granted it a moment ago must come to nothing.
  tenant.owner.attempt++;
  if (!isUnfinished) return undefined;
  return failureResult("REFUSED", "not-run", "The transaction was rolled back, as one of its calls had not ended.");
}

function commit(directory: Directory, { calls, effects }: OwnerRecord): void {
  for (const { object, bytes } of effects) applyEffects(directory, object, bytes);
  for (const call of calls) {
    call.tenant = undefined;
    if (!call.progress?.abandoned) noteAnswered(directory, call);
  }
  for (const { object } of calls) adoptIfClear(directory, object);
}

/** Answers the calls that are still awaited with `result`. */
export function rollBack(directory: Directory, calls: readonly Call[], result: Buffer): void {
  const firsts = new Map<ObjectRecord, number>();
  for (const call of calls) {
    strike(directory, call);
    if (!firsts.has(call.object)) firsts.set(call.object, call.number);
  }
  for (const [object, first] of firsts) {
    const { save, due, journal } = object;
    // Votes for a save under way may be of states that include these calls.
    if (save ? save.call >= first : due && journal.length > LONG_JOURNAL) requestSave(directory, object);
    directory.observer.onRolledBack(object, first);
  }
  for (const call of calls) {
    call.tenant = undefined;
    reply(directory, call, result);
  }
}

/** Answers requests that the table has dropped. */
export function turnAway(
  directory: Directory,
  tenant: OwnerRecord | undefined,
  requests: Request[],
  result: Buffer,
): void {
  for (const { cargo } of requests) {
    if (typeof cargo !== "number") {
      directory.unhold(cargo as Envelope);
      respond(directory, cargo as Envelope, result);
    } else if (tenant && result !== ROLLED_BACK) directory.clients.tell(tenant.session, cargo, result);
  }
}
