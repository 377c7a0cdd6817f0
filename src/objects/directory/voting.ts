import { NO_BYTES, Reader } from "../../core/bytes.js";
import { type ErrorCode, Malformed } from "../../core/errors.js";
import { failureResult } from "../result.js";
import type { Directory } from "./directory.js";
import { type Ballot, type Call, ObjectRecord, OutputKind, type Progress } from "./model.js";
import { hostsWith, outvote, release, requestSave } from "./saving.js";

// First-N-come voting, in log order: every host counts the same votes in the same order, and so decides alike.

export function methodOf(call: Call): string {
  try {
    return `${call.object.name}.${new Reader(call.body).string().slice(0, 100)}`;
  } catch {
    return call.object.name;
  }
}

export function onOutput(directory: Directory, call: Call, host: number, counter: number, output: Buffer): void {
  if (call.progress?.abandoned) return;
  const { object } = call;
  const progress = directory.edit(call);
  const ballot: Ballot = progress.ballots.get(counter) ?? { votes: new Map(), winner: undefined, split: false };
  progress.ballots.set(counter, ballot);
  const { hosts, validCount } = directory.placementOf(object);
  if (ballot.winner) {
    const isNew = !ballot.votes.has(host);
    ballot.votes.set(host, NO_BYTES);
    if (isNew && !ballot.split && validCount > 1 && !ballot.winner.equals(output)) outvote(directory, object, host);
    return;
  }

  // A host has one vote, however often its replica is rebuilt.
  ballot.votes.set(host, output);
  if (hostsWith(ballot.votes, output).length >= validCount) {
    ballot.winner = output;
    for (const [other, vote] of ballot.votes) {
      ballot.votes.set(other, NO_BYTES);
      if (!vote.equals(output)) outvote(directory, object, other);
    }
    releaseDecided(directory, call, progress);
  } else if (hosts.length >= validCount && hosts.every((replica) => ballot.votes.has(replica))) {
    onSplit(directory, call, ballot);
  }
}

/** All replicas have spoken and too few agree. */
function onSplit(directory: Directory, call: Call, ballot: Ballot): void {
  const { object } = call;
  const { hosts, validCount } = directory.placementOf(object);
  const reason =
    `No ${validCount} replicas agreed on what ${methodOf(call)} does. Its code is probably not deterministic: ` +
    "look for module-level variables, or anything else that is not in the object's state or the call's arguments.";
  const waiting = [...ballot.votes.values()].filter((output) => output[0] === OutputKind.request).length;
  // Too few replicas got past this call to have answered a later one, so it can still be taken back.
  if (waiting > hosts.length - validCount) abandon(directory, call, "NO_AGREEMENT", reason);
  else {
    directory.observer.onTrouble(object, reason);
    ballot.split = true;
    ballot.winner = Buffer.concat([Buffer.of(OutputKind.reply), failureResult("NO_AGREEMENT", "unknown", reason)]);
    releaseDecided(directory, call, directory.edit(call));
  }
  object.diverged = true;
  if (object.journal.length > 0 && !object.save) requestSave(directory, object);
}

/** Outputs take effect in the order in which they were made, whichever was agreed on first. */
function releaseDecided(directory: Directory, call: Call, progress: Progress): void {
  while (!progress.replied) {
    const counter = progress.released;
    const winner = progress.ballots.get(counter)?.winner;
    if (!winner) return;
    progress.released++;
    if (winner[0] === OutputKind.reply) reply(directory, call, winner.subarray(1));
    else request(directory, call, counter, winner);
  }
}

function request(directory: Directory, call: Call, counter: number, output: Buffer): void {
  const reader = new Reader(output, 1);
  const target = resolveRequest(directory, reader);
  const refusal =
    target instanceof ObjectRecord ? (directory.overload(target) ?? cycle(directory, call, target)) : target;
  if (refusal) {
    answer(directory, call, counter, refusal);
    return;
  }
  const nested = directory.enqueue(target as ObjectRecord, reader.rest());
  nested.caller = { object: call.object.id, call: call.number, counter };
  directory.edit(call).waits.set(counter, nested.object.id);
  call.object.waiting = call;
  directory.observer.onCall(nested);
}

function resolveRequest(directory: Directory, reader: Reader): ObjectRecord | Buffer {
  try {
    return directory.resolve(reader, reader.buffer.length);
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    return failureResult("BAD_INPUT", "not-run", "The request names no object.");
  }
}

/** The failure to answer with if `target` is, through its own requests, waiting for the caller's object. */
function cycle(directory: Directory, call: Call, target: ObjectRecord): Buffer | undefined {
  const reachedFrom = new Map<ObjectRecord, ObjectRecord | undefined>([[target, undefined]]);
  for (const object of reachedFrom.keys()) {
    if (object === call.object) break;
    for (const id of object.waiting?.progress?.waits.values() ?? []) {
      const next = directory.objects.get(id);
      if (next && !reachedFrom.has(next)) reachedFrom.set(next, object);
    }
  }
  if (!reachedFrom.has(call.object)) return undefined;
  const names: string[] = [];
  for (let at: ObjectRecord | undefined = call.object; at; at = reachedFrom.get(at)) names.unshift(at.name);
  const path = [call.object.name, ...names].join(" -> ");
  const advice = "An object takes one call at a time, so each would wait for the next for ever.";
  return failureResult("CALL_CYCLE", "not-run", `These calls form a cycle: ${path}. ${advice}`);
}

function answer(directory: Directory, call: Call, counter: number, result: Buffer): void {
  const progress = directory.edit(call);
  const given = { counter, timeMs: directory.nowMs, result };
  progress.answers.push(given);
  progress.waits.delete(counter);
  directory.observer.onAnswer(call, given);
}

function reply(directory: Directory, call: Call, result: Buffer): void {
  directory.edit(call).replied = true;
  if (!call.awaited) return;
  if (call.caller) {
    const outer = directory.objects.get(call.caller.object)?.callAt(call.caller.call);
    if (outer && !outer.progress?.abandoned) answer(directory, outer, call.caller.counter, result);
  } else directory.settle(call, result);
  release(directory, call);
}

export function onGaveUp(directory: Directory, call: Call, host: number, code: ErrorCode, reason: string): void {
  if (call.progress?.abandoned) return;
  const { gaveUp, replied } = directory.edit(call);
  gaveUp.set(host, { code, reason });
  if (replied) return;
  const { hosts, present, validCount } = directory.placementOf(call.object);
  // The replicas that are left must be too few to have answered this call, or any after it.
  const outnumbered = hosts.filter((replica) => gaveUp.has(replica)).length > hosts.length - validCount;
  const allPresent = present.length >= validCount && present.every((replica) => gaveUp.has(replica));
  if (outnumbered || allPresent) abandon(directory, call, code, `${methodOf(call)} was stopped: ${reason}`);
}

/** The host will try the call again, so its giving up must no longer count. */
export function onWithdraw(directory: Directory, call: Call, host: number): void {
  directory.edit(call).gaveUp.delete(host);
  directory.observer.onRebuild(call.object, host);
}

function abandon(directory: Directory, call: Call, code: ErrorCode, reason: string): void {
  const { object } = call;
  const progress = directory.edit(call);
  progress.abandoned = true;
  progress.waits.clear();
  progress.gaveUp.clear();
  directory.observer.onTrouble(object, reason);
  // What it asked of other objects stays done.
  const outcome = progress.released === 0 ? "not-run" : "unknown";
  // Votes for a save under way may be of states that include this call.
  requestSave(directory, object);
  reply(directory, call, failureResult(code, outcome, `${reason} The object is as it was before the call.`));
  for (const host of [...directory.roster.present, ...directory.roster.away])
    directory.observer.onRebuild(object, host);
}
