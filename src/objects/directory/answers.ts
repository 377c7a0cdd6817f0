import type { Directory } from "./directory.js";
import type { Call, Caller, Progress, ReplyTo } from "./model.js";
import { release } from "./saving.js";

// How a result that the log has decided reaches whoever waits for it.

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
}

export function reply(directory: Directory, call: Call, result: Buffer): void {
  const progress = directory.edit(call);
  progress.replied = true;
  if (!progress.abandoned) noteAnswered(directory, call);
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
export function strike(directory: Directory, call: Call): Progress {
  const progress = directory.edit(call);
  progress.abandoned = true;
  progress.waits.clear();
  progress.gaveUp.clear();
  directory.untie(call);
  return progress;
}
