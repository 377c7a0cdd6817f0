// Commits and rolls back transactions, and releases an owner's locks. A transaction's calls run like any others, but no
// base includes them until it commits. So a rollback strikes them from their journals, and builds the replicas again.
import { Ending, type Request } from "../../locks/table/model.js";
import { noteAnswered, reply, respond, strike } from "../calls/answers.js";
import { applyEffects } from "../calls/effects.js";
import type { Directory } from "../directory/directory.js";
import type { Call, Envelope, ObjectRecord, OwnerRecord } from "../directory/object-record.js";
import { failureResult } from "../result.js";
import { adoptIfClear, requestSave } from "../saving/saving.js";

/** A rollback runs the journal again, so one that is longer than this is saved for the next time. */
const LONG_JOURNAL = 32;

export const ROLLED_BACK = failureResult("ABORTED", "not-run", "The transaction was rolled back.");

/** Whether something that it started is unfinished, though its client may have been answered. */
export function isBusy({ inTable, calls }: OwnerRecord): boolean {
  return inTable.requests.size > 0 || calls.some(({ caller, awaited }) => caller && awaited);
}

/** Releases the owner's locks. Gives a failure if it was to commit and could not. */
export function endOwner(directory: Directory, owner: OwnerRecord, ending: number): Buffer | undefined {
  const isUnfinished = ending === Ending.commit && owner.inTable.kind === "transaction" && isBusy(owner);
  if (ending === Ending.commit && !isUnfinished) commit(directory, owner);
  else rollBack(directory, owner.calls, ROLLED_BACK);
  directory.owners.delete(owner);
  turnAway(directory, owner, directory.locks.end(owner.inTable, ending), ROLLED_BACK);
  // What the table granted it a moment ago must come to nothing.
  owner.inTable.attempt++;
  if (!isUnfinished) return undefined;
  return failureResult("REFUSED", "not-run", "The transaction was rolled back, as one of its calls had not ended.");
}

function commit(directory: Directory, { calls, effects }: OwnerRecord): void {
  for (const { object, bytes } of effects) applyEffects(directory, object, bytes);
  for (const call of calls) {
    call.transaction = undefined;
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
    call.transaction = undefined;
    reply(directory, call, result);
  }
}

/** Answers requests that the table has dropped. */
export function turnAway(
  directory: Directory,
  owner: OwnerRecord | undefined,
  requests: Request[],
  result: Buffer,
): void {
  for (const { payload } of requests) {
    if (typeof payload !== "number") {
      directory.unhold(payload as Envelope);
      respond(directory, payload as Envelope, result);
    } else if (owner && result !== ROLLED_BACK) directory.clients.tell(owner.session, payload, result);
  }
}
