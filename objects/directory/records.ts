// Writes the directory into a checkpoint's records, and reads it back. Each feature adds records of its own.
//   directory         counters and types       code/ID        a bundle
//   object/ID         all but what follows     call/ID/N      a call in the journal
//   state/ID/I        a part of the base       draft/ID/I     a part of a save under way
import { NO_BYTES, ownCopy, Reader, Writer } from "../../core/bytes.js";
import { digest } from "../../core/digest.js";
import { type ErrorCode, Malformed } from "../../core/errors.js";
import { encodeLocks, loadLocks } from "../transactions/lock-records.js";
import type { Directory } from "./directory.js";
import { Call, CallProgress, ObjectRecord, readReplyTo, type Save, writeReplyTo } from "./object-record.js";
import { type RecordSink, type Records, recordAt, recordsOf } from "./record-map.js";
import { hasTraits, readTraits, readTypeInfo, writeTraits, writeTypeInfo } from "./type-records.js";

function writeVotes(w: Writer, votes: ReadonlyMap<number, Buffer>): void {
  w.list([...votes], ([host, vote]) => w.uint(host).bytes(vote));
}

const readVotes = (r: Reader): Map<number, Buffer> => new Map(r.list(() => [r.uint(), r.bytes()]));

function encodeObject(object: ObjectRecord): Buffer {
  const { identity, base, save } = object;
  const w = new Writer().string(identity.type).string(identity.key).u32(identity.seedHigh).u32(identity.seedLow);
  w.uint(identity.createdMs).uint(base.call).uint(base.ticket).bytes(base.digest).uint(base.parts.length);
  w.uint(object.journal.length)
    .uint(object.answeredThrough)
    .uint(object.attempts)
    .bool(object.diverged)
    .bool(save !== undefined);
  if (save) {
    w.uint(save.ticket).uint(save.call).uint(save.shipper).uint(save.partCount).uint(save.age);
    writeVotes(w.bytes(save.agreed ?? NO_BYTES).uint(save.parts.length), save.votes);
  }
  return ownCopy(w.finish());
}

function encodeCall(call: Call): Buffer {
  const { progress } = call;
  const w = new Writer(call.body.length + 64).uint(call.code).uint(call.timeMs).bytes(call.body);
  writeReplyTo(w, call);
  if (progress) {
    w.bool(progress.wanted).bool(progress.abandoned).bool(progress.replied).uint(progress.released);
    w.bool(progress.unanswered).uint(progress.bytes);
    w.list([...progress.ballots], ([counter, { votes, winner = NO_BYTES, split }]) =>
      writeVotes(w.uint(counter).bytes(winner).bool(split), votes),
    );
    w.list(progress.answers, ({ counter, timeMs, result }) => w.uint(counter).uint(timeMs).bytes(result));
    w.list([...progress.waits], ([counter, target]) => w.uint(counter).uint(target));
    w.list([...progress.gaveUp], ([host, { code, reason }]) => w.uint(host).string(code).string(reason));
    if (progress.emits) w.bool(true);
  }
  return ownCopy(w.finish());
}

function readProgress(r: Reader): CallProgress {
  const progress = new CallProgress();
  Object.assign(progress, { wanted: r.bool(), abandoned: r.bool(), replied: r.bool(), released: r.uint() });
  Object.assign(progress, { unanswered: r.bool(), bytes: r.uint() });
  r.list(() => {
    const [counter, winner, split] = [r.uint(), r.bytes(), r.bool()];
    progress.ballots.set(counter, { winner: winner.length > 0 ? winner : undefined, split, votes: readVotes(r) });
  });
  r.list(() => progress.answers.push({ counter: r.uint(), timeMs: r.uint(), result: r.bytes() }));
  r.list(() => progress.waits.set(r.uint(), r.uint()));
  r.list(() => progress.gaveUp.set(r.uint(), { code: r.string() as ErrorCode, reason: r.string() }));
  progress.emits = r.more && r.bool();
  return progress;
}

function* storeParts(sink: RecordSink, prefix: string, parts: readonly Buffer[]): Generator<void> {
  for (let index = 0; index < parts.length || sink.has(`${prefix}/${index}`); index++) {
    sink.set(`${prefix}/${index}`, parts[index]);
    yield;
  }
}

/** Writes what changed since the last checkpoint. It yields often, so that the host can do other work between. */
export function* storeDirectory(directory: Directory, sink: RecordSink): Generator<void> {
  const head = new Writer().uint(directory.nextId).uint(directory.nowMs);
  head.list([...directory.types.values()], ({ info, code }) => writeTypeInfo(head, info).uint(code));
  const infos = directory.typeInfos;
  if (infos.some(hasTraits)) writeTraits(head, infos);
  sink.set("directory", ownCopy(head.finish()));
  if (directory.tokenLeadMs > 0) sink.set("time", ownCopy(new Writer().uint(directory.tokenLeadMs).finish()));

  for (const call of directory.dropped) {
    sink.set(`call/${call.object.id}/${call.number}`, undefined);
    yield;
  }
  for (const object of directory.dirty) {
    object.dirty = false;
    sink.set(`object/${object.id}`, directory.objects.has(object.id) ? encodeObject(object) : undefined);
    yield* storeParts(sink, `state/${object.id}`, object.base.parts);
    yield* storeParts(sink, `draft/${object.id}`, object.save?.parts ?? []);
    for (const call of object.journal) {
      if (call.stored === "yes") continue;
      call.stored = "yes";
      sink.set(`call/${object.id}/${call.number}`, encodeCall(call));
      yield;
    }
  }
  directory.dropped = [];
  directory.dirty = [];
  storeCodes(directory, sink);
  for (const feature of directory.features) yield* feature.store?.(sink) ?? [];
  sink.set("locks", yield* encodeLocks(directory));
}

/** A bundle is kept while a type, or a call that may be run again, uses it. */
function storeCodes(directory: Directory, sink: RecordSink): void {
  const used = new Set([...directory.types.values()].map((type) => type.code));
  if (directory.migration) used.add(directory.migration.code);
  if (used.size < directory.codes.size) {
    for (const object of directory.unsaved) for (const call of object.journal) used.add(call.code);
  }
  for (const { id, deployedMs, source } of directory.codes.values()) {
    const key = `code/${id}`;
    if (!used.has(id)) {
      directory.codes.delete(id);
      sink.set(key, undefined);
    } else if (!sink.has(key)) sink.set(key, ownCopy(new Writer().uint(deployedMs).raw(source).finish()));
  }
}

function readParts(records: Records, prefix: string, count: number): Buffer[] {
  const parts: Buffer[] = [];
  while (parts.length < count) parts.push(recordAt(records, `${prefix}/${parts.length}`));
  return parts;
}

function readSave(r: Reader, records: Records, object: ObjectRecord): Save {
  const fields = { ticket: r.uint(), call: r.uint(), shipper: r.uint(), partCount: r.uint(), age: r.uint() };
  const agreed = r.bytes();
  const parts = readParts(records, `draft/${object.id}`, r.uint());
  const draft = { parts, partDigests: parts.map((part) => digest(part)), votes: readVotes(r) };
  return { ...fields, ...draft, agreed: agreed.length > 0 ? agreed : undefined, clearThrough: object.base.call };
}

function readCall(r: Reader, object: ObjectRecord, foreign: boolean): Call {
  const call = new Call(object, object.lastCall + 1, r.uint(), r.uint(), r.bytes());
  const { session, request, caller } = readReplyTo(r);
  call.caller = caller;
  if (r.more) call.progress = readProgress(r);
  // A client's call is awaited only if its session, which is read later, says so.
  call.awaited = caller !== undefined && !call.progress?.replied;
  if (call.progress?.emits && !call.progress.replied) object.emitting.push(call);
  if (foreign) {
    call.progress?.gaveUp.clear();
    for (const ballot of call.progress?.ballots.values() ?? []) ballot.votes.clear();
  } else Object.assign(call, { session, request, stored: "yes" });
  return call;
}

/** Fills an empty directory. `foreign` records are from another cluster's backup: its hosts and sessions mean nothing. */
export function* loadDirectory(directory: Directory, records: Records, foreign: boolean): Generator<void> {
  const head = new Reader(recordAt(records, "directory"));
  directory.nextId = head.uint();
  directory.nowMs = Math.max(directory.nowMs, head.uint());
  const time = records.get("time");
  if (time) directory.tokenLeadMs = Math.max(directory.tokenLeadMs, new Reader(time).uint());
  const deployed = head.list(() => ({ info: readTypeInfo(head), code: head.uint() }));
  const bare = deployed.map(({ info }) => info);
  for (const [index, info] of readTraits(head, bare).entries())
    directory.types.set(info.name, { info, code: deployed[index]?.code ?? 0 });

  for (const [id, record] of recordsOf(records, "code")) {
    const r = new Reader(record);
    directory.codes.set(id, { id, deployedMs: r.uint(), source: r.rest() });
  }
  for (const [id, record] of recordsOf(records, "object")) {
    const r = new Reader(record);
    const identity = { type: r.string(), key: r.string(), seedHigh: r.u32(), seedLow: r.u32(), createdMs: r.uint() };
    const type = directory.types.get(identity.type);
    if (!type) throw new Malformed(`the type of object ${id} is missing`);
    const object = new ObjectRecord(id, identity, type);
    directory.add(object);
    object.setBase({
      call: r.uint(),
      ticket: r.uint(),
      digest: r.bytes(),
      parts: readParts(records, `state/${id}`, r.uint()),
    });
    const journalLength = r.uint();
    object.answeredThrough = r.uint();
    object.attempts = r.uint();
    object.diverged = r.bool();
    if (r.bool() && !foreign) {
      object.save = readSave(r, records, object);
      directory.saving.add(object);
    }
    while (object.journal.length < journalLength) {
      directory.journal(readCall(new Reader(recordAt(records, `call/${id}/${object.lastCall + 1}`)), object, foreign));
      yield;
    }
    if (foreign) directory.touch(object);
    yield;
  }
  for (const feature of directory.features) yield* feature.load?.(records, foreign) ?? [];
  loadLocks(directory, records.get("locks"), foreign);
}
