// Votes on the outputs of replicas that go through the log: requests, effects, and replies that could not go directly.
// The first N equal outputs win. Every host counts the same votes in the same order, and so decides alike.

import { NO_BYTES, Reader } from "../../core/bytes.js";
import { type ErrorCode, Malformed } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { answer, noteAnswered, reply, strike } from "../calls/answers.js";
import { dispatch } from "../calls/dispatch.js";
import { applyEffects } from "../calls/effects.js";
import type { Directory } from "../directory/directory.js";
import { handlerOf } from "../directory/feature.js";
import { type Ballot, type Call, type CallProgress, ObjectRecord } from "../directory/object-record.js";
import { awaitsAnswer, OutputKind } from "../output-kinds.js";
import { failureResult } from "../result.js";
import { adoptIfClear, byId, diverge, evaluate, hostsWith, outvote, release, requestSave } from "../saving/saving.js";

const MAX_REQUESTS = 10_000;
const MAX_REQUEST_BYTES = 64 * MiB;

export function onOutput(directory: Directory, call: Call, host: number, counter: number, output: Buffer): void {
  if (call.progress?.abandoned) return;
  const progress = directory.edit(call);
  const ballot: Ballot = progress.ballots.get(counter) ?? { votes: new Map(), winner: undefined, split: false };
  progress.ballots.set(counter, ballot);
  if (output[0] === OutputKind.effects && !progress.emits && !progress.replied) noteEmitting(directory, call, progress);
  const isNew = !ballot.votes.has(host);
  // A host has one vote, however often its replica is rebuilt.
  ballot.votes.set(host, ballot.winner ? NO_BYTES : output);
  if (!ballot.winner) count(directory, call, ballot);
  else if (
    isNew &&
    !ballot.split &&
    directory.placementOf(call.object).validCount > 1 &&
    !ballot.winner.equals(output)
  ) {
    outvote(directory, call.object, host);
  }
}

function noteEmitting(directory: Directory, call: Call, progress: CallProgress): void {
  const { emitting } = call.object;
  progress.emits = true;
  emitting.splice(emitting.findLastIndex(({ number }) => number < call.number) + 1, 0, call);
  // If only a wrong replica made effects, the others have replied directly or not at all.
  directory.want(call);
}

/** The call has ceased to emit, so what was agreed of later calls may take effect. */
export function releaseAfter(directory: Directory, { object, number }: Call): void {
  for (
    let next = Math.max(number, object.base.call) + 1;
    next <= (object.emitting[0]?.number ?? object.lastCall);
    next++
  ) {
    const call = object.callAt(next);
    if (call?.progress?.ballots.get(call.progress.released)?.winner && !call.progress.replied)
      releaseDecided(directory, call, directory.edit(call));
  }
  adoptIfClear(directory, object);
}

function count(directory: Directory, call: Call, ballot: Ballot): void {
  const { hosts, validCount } = directory.placementOf(call.object);
  const outputs = [...ballot.votes.values()];
  const winner = outputs.find((output) => hostsWith(ballot.votes, output).length >= validCount);
  if (winner) {
    ballot.winner = winner;
    for (const [host, vote] of ballot.votes) {
      ballot.votes.set(host, NO_BYTES);
      if (!vote.equals(winner)) outvote(directory, call.object, host);
    }
    releaseDecided(directory, call, directory.edit(call));
  } else if (hosts.length >= validCount && hosts.every((host) => ballot.votes.has(host)))
    onSplit(directory, call, ballot);
  // The replicas that are missing may have replied directly.
  else if (call.session && outputs.some((output) => !output.equals(outputs[0] as Buffer))) directory.want(call);
}

/** Votes that fell short may be enough now that replicas have moved, or a valid count has changed. */
export function recount(directory: Directory): void {
  for (const object of byId(directory.unsaved)) {
    for (const call of object.journal.filter(({ progress }) => progress)) {
      for (const ballot of call.progress?.ballots.values() ?? []) {
        if (!ballot.winner && isOpen(call)) count(directory, call, ballot);
      }
      if (isOpen(call)) judgeGivingUp(directory, call);
    }
    if (object.save) evaluate(directory, object, object.save);
  }
}

const isOpen = (call: Call): boolean => !call.progress?.abandoned && call.number > call.object.base.call;

/** Whether no caller is known to have seen the call's effects. */
const mayTakeBack = (call: Call): boolean => call.number > call.object.answeredThrough;

/** All replicas have spoken and too few agree. */
function onSplit(directory: Directory, call: Call, ballot: Ballot): void {
  const { object } = call;
  const { hosts, validCount } = directory.placementOf(object);
  const reason =
    `No ${validCount} replicas agreed on what ${call.title} does. Its code is probably not deterministic: ` +
    "look for module-level variables, or anything else that is not in the object's state or the call's arguments.";
  const waiting = [...ballot.votes.values()].filter(awaitsAnswer).length;
  // Too few replicas got past this call to have answered a later one.
  if (waiting > hosts.length - validCount && mayTakeBack(call)) {
    abandon(directory, call, "NO_AGREEMENT", reason);
    return;
  }
  directory.observer.onTrouble(object, reason);
  ballot.split = true;
  ballot.winner = Buffer.concat([Buffer.of(OutputKind.reply), failureResult("NO_AGREEMENT", "unknown", reason)]);
  diverge(directory, object);
  releaseDecided(directory, call, directory.edit(call));
  if (waiting > 0) directory.rebuild(object);
}

/** Outputs take effect in the order in which they were made, whichever was agreed on first. */
function releaseDecided(directory: Directory, call: Call, progress: CallProgress): void {
  if ((call.object.emitting[0]?.number ?? Infinity) < call.number) return;
  while (!progress.replied) {
    const counter = progress.released;
    const winner = progress.ballots.get(counter)?.winner;
    if (!winner) return;
    const isRunaway = winner[0] !== OutputKind.reply && (counter >= MAX_REQUESTS || progress.bytes > MAX_REQUEST_BYTES);
    // The limit on computing cannot see a loop that awaits.
    if (isRunaway && mayTakeBack(call)) {
      const limits = `${MAX_REQUESTS} calls to other objects, or ${MAX_REQUEST_BYTES / MiB} MiB of them and their results`;
      abandon(directory, call, "CALL_LIMIT", `${call.title} was stopped: one call may make at most ${limits}.`);
      return;
    }
    progress.released++;
    progress.bytes += winner.length;
    if (!awaitsAnswer(winner)) directory.observer.onUnanswerable(call, counter);
    if (winner[0] === OutputKind.reply) reply(directory, call, winner.subarray(1));
    else if (winner[0] !== OutputKind.effects) request(directory, call, counter, winner);
    else if (call.transaction) call.transaction.effects.push({ object: call.object, bytes: winner.subarray(1) });
    else applyEffects(directory, call.object, winner.subarray(1));
  }
}

function request(directory: Directory, call: Call, counter: number, output: Buffer): void {
  const r = new Reader(output, 1);
  const to = { session: 0, request: 0, caller: { object: call.object.id, call: call.number, counter } };
  try {
    const handler = handlerOf(directory.features, "requests", output[0] as number);
    if (handler) handler(call, to, r);
    else {
      const object = directory.resolve(r, output.length);
      if (object instanceof ObjectRecord)
        dispatch(directory, { object, body: r.rest(), ...to, transaction: call.transaction });
      else answer(directory, call, counter, object);
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    answer(directory, call, counter, failureResult("BAD_INPUT", "not-run", "The request names no object."));
  }
}

/** The client has its reply, or else has stopped waiting for it. */
export function onCallerDone(directory: Directory, call: Call, answered: boolean): void {
  if (answered) noteAnswered(directory, call);
  release(directory, call);
  if (call.progress && isOpen(call)) judgeGivingUp(directory, call);
}

export function onAskedAgain(directory: Directory, call: Call): void {
  directory.want(call);
  if (!call.progress?.gaveUp.size) return;
  directory.edit(call).unanswered = true;
  judgeGivingUp(directory, call);
}

export function onGaveUp(directory: Directory, call: Call, host: number, code: ErrorCode, reason: string): void {
  if (call.progress?.abandoned) return;
  directory.edit(call).gaveUp.set(host, { code, reason });
  if (call.session && call.awaited) directory.observer.onDoubt(call);
  if (mayTakeBack(call)) judgeGivingUp(directory, call);
  else directory.observer.onTrouble(call.object, `a call that was answered before could not be run again: ${reason}`);
}

function judgeGivingUp(directory: Directory, call: Call): void {
  const { gaveUp, unanswered } = call.progress as CallProgress;
  const [first] = gaveUp.values();
  // Replicas may have answered it directly in an earlier life. Only its client can say that they did not.
  if (!first || !mayTakeBack(call) || (call.session && call.awaited && !unanswered)) return;
  const { hosts, present, validCount } = directory.placementOf(call.object);
  // The replicas that are left must be too few to have answered this call, or any after it.
  const outnumbered = hosts.filter((host) => gaveUp.has(host)).length > Math.max(0, hosts.length - validCount);
  const allPresent = present.length >= validCount && present.every((host) => gaveUp.has(host));
  if (outnumbered || allPresent) abandon(directory, call, first.code, `${call.title} was stopped: ${first.reason}.`);
}

/** The host will try the call again, so its giving up must no longer count. */
export function onWithdraw(directory: Directory, call: Call, host: number): void {
  const progress = directory.edit(call);
  progress.gaveUp.delete(host);
  progress.unanswered = false;
  directory.observer.onRebuild(call.object, host);
}

function abandon(directory: Directory, call: Call, code: ErrorCode, reason: string): void {
  const { object } = call;
  const progress = strike(directory, call);
  directory.observer.onTrouble(object, reason);
  // What it asked of other objects stays done.
  const outcome = progress.released === 0 ? "not-run" : "unknown";
  // Votes for a save under way may be of states that include this call.
  requestSave(directory, object);
  reply(directory, call, failureResult(code, outcome, `${reason} The object is as it was before the call.`));
  directory.rebuild(object);
}
