// Saves an object's state as its new base, so that its journal can be deleted. Replicas' states are compared here.
import { ownCopy, sameBytes } from "../../core/bytes.js";
import { digest } from "../../core/digest.js";
import { invariant } from "../../core/errors.js";
import type { Directory } from "../directory/directory.js";
import { type Call, type ObjectRecord, type Save, weightOf } from "../directory/object-record.js";
import { awaitsAnswer } from "../output-kinds.js";
import { stateDigest } from "../runner-messages.js";

const PATIENCE_ROUNDS = 4;
/** Of an object that has run no call, as when its first was taken back. It has no part to ship. */
const NO_STATE = stateDigest([]);

export function hostsWith(votes: ReadonlyMap<number, Buffer>, value: Buffer): number[] {
  const hosts: number[] = [];
  for (const [host, vote] of votes) if (sameBytes(vote, value)) hosts.push(host);
  return hosts;
}

export function outvote(directory: Directory, object: ObjectRecord, host: number): void {
  directory.observer.onOutvoted(object, host);
  directory.observer.onRebuild(object, host);
}

/** A set's own order depends on when this host last restarted. */
export const byId = (objects: Set<ObjectRecord>): ObjectRecord[] => [...objects].sort((a, b) => a.id - b.id);

export function saveRound(directory: Directory): void {
  for (const object of byId(directory.saving)) {
    const save = object.save as Save;
    if (save.agreed) continue;
    directory.touch(object);
    const patient = ++save.age < PATIENCE_ROUNDS * 2 ** Math.min(object.attempts, 4);
    if (patient && directory.placementOf(object).present.includes(save.shipper)) continue;
    object.attempts++;
    // A ballot may be open only because the other replicas replied directly, to a client that has gone.
    for (const call of object.journal)
      if (call.progress?.ballots.has(call.progress.released) && !call.progress.abandoned) directory.want(call);
    requestSave(directory, object);
  }
  for (const object of byId(directory.due)) if (!object.save) requestSave(directory, object);
}

export function requestSave(directory: Directory, object: ObjectRecord, preferred?: number): void {
  const { present } = directory.placementOf(object);
  const shipper = preferred ?? present[(object.id + object.attempts) % present.length] ?? 0;
  object.save = {
    ticket: directory.nextId++,
    call: object.lastCall,
    shipper,
    votes: new Map(),
    parts: [],
    partDigests: [],
    partCount: 0,
    age: 0,
    agreed: undefined,
    clearThrough: object.base.call,
  };
  directory.saving.add(object);
  directory.setDue(object, false);
  directory.touch(object);
  directory.observer.onSaveRequested(object);
}

export function onSaved(directory: Directory, object: ObjectRecord, host: number, ticket: number, vote: Buffer): void {
  const { save, base } = object;
  if (save?.ticket === ticket) {
    save.votes.set(host, vote);
    directory.touch(object);
    evaluate(directory, object, save);
  } else if (base.ticket === ticket && !base.digest.equals(vote)) outvote(directory, object, host);
}

export interface Part {
  readonly ticket: number;
  readonly index: number;
  readonly count: number;
  readonly bytes: Buffer;
}

export function onPart(directory: Directory, object: ObjectRecord, host: number, part: Part): void {
  const { save } = object;
  if (save?.ticket !== part.ticket || host !== save.shipper || part.index !== save.parts.length || isShipped(save))
    return;
  save.parts.push(ownCopy(part.bytes));
  save.partDigests.push(digest(part.bytes));
  save.partCount = part.count;
  save.age = 0;
  directory.touch(object);
  evaluate(directory, object, save);
}

const isShipped = (save: Save): boolean => save.partCount > 0 && save.parts.length >= save.partCount;

/** The digest to go by, and whether enough replicas stand behind it to call the others wrong. */
function verdict(
  directory: Directory,
  object: ObjectRecord,
  save: Save,
): { digest: Buffer; firm: boolean } | undefined {
  const { hosts, present, validCount } = directory.placementOf(object);
  const shippers = save.votes.get(save.shipper);
  let best = shippers;
  let support = best ? hostsWith(save.votes, best).length : 0;
  for (const host of [...save.votes.keys()].sort((a, b) => a - b)) {
    const vote = save.votes.get(host) as Buffer;
    const count = vote === best ? 0 : hostsWith(save.votes, vote).length;
    if (count > support) [best, support] = [vote, count];
  }
  // Even where the first reply wins, a state is kept for good, so it takes a majority.
  if (best && support >= Math.max(validCount, Math.floor(present.length / 2) + 1)) return { digest: best, firm: true };
  return best && hosts.every((host) => save.votes.has(host)) ? { digest: best, firm: false } : undefined;
}

/** Replicas disagree. They all run the journal again, with one more host if there is one, before any is believed. */
export function diverge(directory: Directory, object: ObjectRecord): void {
  if (object.diverged) return;
  directory.setDiverged(object, true);
  requestSave(directory, object);
  directory.rebuild(object);
}

export function evaluate(directory: Directory, object: ObjectRecord, save: Save): void {
  if (save.agreed || save.votes.size < directory.placementOf(object).validCount) return;
  const found = verdict(directory, object, save);
  if (!found) return;
  if (!found.firm && !object.diverged) {
    diverge(directory, object);
    return;
  }
  if (found.digest.length === 0) {
    directory.observer.onTrouble(object, "its state cannot be saved, so its calls are kept in its place");
    return;
  }
  const shippers = save.votes.get(save.shipper);
  const shipperAgrees = shippers === undefined || shippers.equals(found.digest);
  if (shipperAgrees && !isShipped(save) && !found.digest.equals(NO_STATE)) return;
  if (!shipperAgrees || !stateDigest(save.partDigests).equals(found.digest)) {
    if (found.firm) outvote(directory, object, save.shipper);
    const others = hostsWith(save.votes, found.digest).filter((host) => host !== save.shipper);
    requestSave(directory, object, others.length > 0 ? Math.min(...others) : undefined);
    return;
  }
  if (!found.firm) {
    // Every replica has run every acknowledged call, so any one's state will do.
    directory.observer.onTrouble(object, "its replicas' states differ, so its code is not deterministic; one was kept");
  }
  save.agreed = ownCopy(found.digest);
  // A replica built from the new base could not give these replies again.
  for (let number = object.base.call + 1; number <= save.call; number++) {
    const call = object.callAt(number) as Call;
    if (call.session && call.awaited) directory.want(call);
  }
  adoptIfClear(directory, object);
}

/** Nobody needs the call's reply any more. */
export function release(directory: Directory, call: Call): void {
  call.awaited = false;
  call.ownDropped ||= call.ownReply !== undefined;
  call.ownReply = undefined;
  adoptIfClear(directory, call.object);
}

/** Makes an agreed state the base, unless a call in it is still owed a reply, has effects to come or may be taken back. */
export function adoptIfClear(directory: Directory, object: ObjectRecord): void {
  const { save } = object;
  const agreed = save?.agreed;
  if (!agreed) return;
  for (; save.clearThrough < save.call; save.clearThrough++) {
    const call = object.callAt(save.clearThrough + 1) as Call;
    if (call.awaited || call.transaction) return;
  }
  // Asked every time, since a late vote can make a call emit after it was found clear.
  if ((object.emitting[0]?.number ?? Infinity) <= save.call) return;

  const wrong = new Set<number>();
  for (const [host, vote] of save.votes) if (!vote.equals(agreed)) wrong.add(host);
  for (const call of object.journal.splice(0, save.call - object.base.call)) {
    invariant(!call.progress?.emits || call.progress.replied, "no call leaves the journal while it emits");
    object.journalWeight -= weightOf(call);
    if (call.stored !== "no") directory.dropped.push(call);
    if (!call.progress || call.progress.abandoned) continue;
    directory.untie(call);
    // A replica that made a request which no other made is still waiting for its answer.
    for (const ballot of call.progress.ballots.values()) {
      for (const [host, output] of ballot.votes) if (awaitsAnswer(output)) wrong.add(host);
    }
  }
  const { diverged } = object;
  object.setBase({ call: save.call, ticket: save.ticket, digest: agreed, parts: save.parts });
  object.attempts = 0;
  directory.setDiverged(object, false);
  dropSave(directory, object);
  if (object.journal.length === 0) directory.unsaved.delete(object);
  directory.observer.onBase(object);
  if (diverged) directory.rebuild(object);
  else for (const host of wrong) outvote(directory, object, host);
  // A call that the lock table has let through is on its way to some object, and it may be this one.
  const isWanted = object.gate !== undefined || directory.locks.events.length > 0 || object.attached?.size;
  if (save.parts.length + object.journal.length === 0 && !isWanted) directory.remove(object);
}

function dropSave(directory: Directory, object: ObjectRecord): void {
  object.save = undefined;
  directory.saving.delete(object);
  directory.touch(object);
  directory.weigh(object);
}
