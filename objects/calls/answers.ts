// How a result that the log has decided reaches whoever waits for it.

import type { Directory } from "../directory/directory.js";
import type { Call, Caller, CallProgress, ReplyTo } from "../directory/object-record.js";
import type { PendingOperation } from "../directory/pending.js";
import { release } from "../saving/saving.js";

/** The `call` of an auction's Caller when it gives out the job. */
export const AWARD = 1;

/** The request that is held up by a call: the call's own caller, or for a job, that of its offer. */
export function heldUpBy(directory: Directory, caller: Caller | undefined): Caller | undefined {
  const auction = caller?.call === AWARD ? directory.pending.all.get(caller.object) : undefined;
  return auction ? auction.to.caller : caller;
}

/** The call that made a request, unless that has been struck out or saved. */
export function outerOf(directory: Directory, caller: Caller | undefined): Call | undefined {
  const outer = caller && directory.objects.get(caller.object)?.callAt(caller.call);
  return outer?.progress?.abandoned ? undefined : outer;
}

/** Answers one of the call's requests. */
export function answer(directory: Directory, call: Call, counter: number, result: Buffer): void {
  const progress = directory.edit(call);
  const given = { counter, timeMs: directory.nowMs, result };
  progress.answers.push(given);
  progress.bytes += result.length;
  progress.waits.delete(counter);
  directory.untie(call, counter);
  directory.observer.onAnswer(call, given);
}

export function respond(directory: Directory, to: ReplyTo, result: Buffer): void {
  const outer = outerOf(directory, to.caller);
  if (outer) answer(directory, outer, (to.caller as Caller).counter, result);
  else if (to.session) directory.clients.settle(to, result);
  else if (to.caller && directory.pending.all.has(to.caller.object))
    directory.deferred.push({ caller: to.caller, result });
  else if (to.caller) for (const feature of directory.features) feature.onResult?.(to.caller, result);
}

/** Answers whoever waits for the operation, and cancels its deadline and any `otherTimer`. */
export function finishPending(
  directory: Directory,
  timers: { delete(id: number): void },
  operation: PendingOperation,
  result: Buffer,
  otherTimer = 0,
): void {
  directory.pending.delete(operation.id);
  timers.delete(operation.deadline);
  timers.delete(otherTimer);
  respond(directory, operation.to, result);
}

export function reply(directory: Directory, call: Call, result: Buffer): void {
  const progress = directory.edit(call);
  progress.replied = true;
  if (!progress.abandoned) noteAnswered(directory, call);
  const at = progress.emits ? call.object.emitting.indexOf(call) : -1;
  if (at >= 0) {
    call.object.emitting.splice(at, 1);
    directory.deferred.push({ emitted: call });
  }
  if (!call.awaited) return;
  respond(directory, call, result);
  release(directory, call);
}

export function noteAnswered(directory: Directory, { object, number }: Call): void {
  if (number <= object.answeredThrough) return;
  object.answeredThrough = number;
  directory.touch(object);
}

/** From now on replicas pass over the call. Its caller must still be answered, and the replicas rebuilt. */
export function strike(directory: Directory, call: Call): CallProgress {
  const progress = directory.edit(call);
  progress.abandoned = true;
  progress.waits.clear();
  progress.gaveUp.clear();
  directory.untie(call);
  return progress;
}
