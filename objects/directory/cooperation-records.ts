import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { decodeValue, encodeValue } from "../../core/values/index.js";
import { known } from "../../locks/table/records.js";
import { indexAlarm, indexRole } from "./attachments.js";
import type { Auction, Errand, Job, Role, Upgrade } from "./cooperation.js";
import type { Directory } from "./directory.js";
import { readReplyTo, writeReplyTo } from "./lock-records.js";
import type { ObjectRecord, Timer } from "./model.js";
import { type RecordSink, type Records, recordAt, recordsOf } from "./record-sink.js";
import { Topic } from "./topics.js";
import type { Tracked } from "./tracked.js";
import { readTraits, readTypeInfo, writeTraits, writeTypeInfo } from "./type-records.js";

function* store<T extends { id: number }>(
  sink: RecordSink,
  kind: string,
  tracked: Tracked<T>,
  write: (w: Writer, item: T) => unknown,
): Generator<void> {
  for (const id of tracked.changed) {
    const item = tracked.all.get(id);
    const w = new Writer();
    if (item) write(w, item);
    sink.set(`${kind}/${id}`, item && ownCopy(w.finish()));
    yield;
  }
  tracked.changed.clear();
}

export function* storeCooperation(directory: Directory, sink: RecordSink): Generator<void> {
  const { tracked, removed } = directory.topics;
  for (const topic of [...removed.splice(0), ...[...tracked.changed].flatMap((id) => tracked.all.get(id) ?? [])]) {
    const { id, dropped, last, events, stored } = topic;
    for (let at = stored[0] + 1; at <= Math.min(stored[1], dropped); at++)
      yield sink.set(`event/${id}/${at}`, undefined);
    for (let at = Math.max(stored[1], dropped) + 1; at <= last; at++)
      yield sink.set(`event/${id}/${at}`, events.get(at));
    topic.stored = [dropped, last];
  }
  yield* store(sink, "topic", tracked, (w, { name, dropped, last, used }) =>
    w.string(name).uint(dropped).uint(last).uint(used),
  );
  yield* store(sink, "role", directory.roles, (w, role) =>
    w.uint(role.object.id).string(role.key).string(role.method).string(role.bid).uint(role.lastWon),
  );
  yield* store(sink, "alarm", directory.alarms, writeAlarm);
  yield* store(sink, "errand", directory.errands, writeErrand);
}

function writeAlarm(w: Writer, { setMs, lastRun, delayMs, schedule, target }: Timer): void {
  w.uint(setMs)
    .uint(delayMs)
    .bool(schedule !== undefined);
  if (schedule) w.string(schedule.pattern).string(schedule.zone);
  if (typeof target === "number") w.uint(0).uint(target);
  else w.uint(target.object.id).string(target.key).bytes(target.body);
  if (lastRun) w.uint(lastRun);
}

const ERRANDS = ["job", "auction", "upgrade"] as const;

function writeErrand(w: Writer, errand: Errand): void {
  writeReplyTo(w.u8(ERRANDS.indexOf(errand.is)), errand.to).uint(errand.deadline);
  if (errand.is === "job")
    w.string(errand.service).string(errand.eventId).string(errand.from).bytes(errand.body).uint(errand.attempts);
  else if (errand.is === "auction") {
    w.string(errand.capability)
      .bytes(errand.job)
      .uint(errand.winner)
      .uint(errand.roundEnd)
      .uint(errand.rounds)
      .string(errand.lastFailure);
    w.list([...errand.standings], ([id, standing]) => w.uint(id).bytes(encodeValue(standing, "bid")));
    if (errand.hasRun) w.bool(true);
  } else {
    w.uint(errand.code)
      .uint(errand.cursor)
      .list([...errand.unanswered], (id) => w.uint(id));
    writeTraits(
      w.list(errand.types, (info) => writeTypeInfo(w, info)),
      errand.types,
    );
  }
}

/** An upgrade's tenant is filled in when the locks are loaded. */
function readErrand(id: number, r: Reader): Errand {
  const [is, to, deadline] = [known(ERRANDS[r.u8()], "a kind of errand"), readReplyTo(r), r.uint()];
  const common = { id, to, deadline };
  if (is === "job")
    return {
      is,
      ...common,
      service: r.string(),
      eventId: r.string(),
      from: r.string(),
      body: r.bytes(),
      attempts: r.uint(),
    } satisfies Job;
  if (is === "auction") {
    const fields = {
      capability: r.string(),
      job: r.bytes(),
      winner: r.uint(),
      roundEnd: r.uint(),
      rounds: r.uint(),
      lastFailure: r.string(),
    };
    const standings = new Map(r.list(() => [r.uint(), decodeValue(r.bytes())])) as Auction["standings"];
    const asked = [...standings.values()].filter((standing) => standing === "asked").length;
    return { is, ...common, ...fields, standings, asked, hasRun: r.more && r.bool() };
  }
  const fields = { code: r.uint(), cursor: r.uint(), unanswered: new Set(r.list(() => r.uint())) };
  return {
    is,
    ...common,
    ...fields,
    types: readTraits(
      r,
      r.list(() => readTypeInfo(r)),
    ),
  } as Omit<Upgrade, "tenant"> as Upgrade;
}

/** Comes after the objects. What is `foreign` is in none of this cluster's checkpoints yet, and its upgrade is dropped. */
export function* loadCooperation(directory: Directory, records: Records, foreign: boolean): Generator<void> {
  const object = (id: number): ObjectRecord => known(directory.objects.get(id), "an object");
  const add = <T extends { id: number }>(tracked: Tracked<T>, item: T): T => {
    if (foreign) tracked.changed.add(item.id);
    tracked.all.set(item.id, item);
    return item;
  };
  for (const [id, record] of recordsOf(records, "topic")) {
    const r = new Reader(record);
    const topic = directory.topics.add(add(directory.topics.tracked, new Topic(id, r.string())));
    topic.last = r.uint();
    for (const last = r.uint(); topic.last < last; )
      yield directory.topics.keep(topic, recordAt(records, `event/${id}/${topic.last + 1}`));
    if (r.more) topic.used = r.uint();
    if (!foreign) topic.stored = [topic.dropped, topic.last];
  }
  directory.topics.sortByUse();
  for (const [id, record] of recordsOf(records, "role")) {
    const r = new Reader(record);
    const role: Role = {
      id,
      object: object(r.uint()),
      key: r.string(),
      method: r.string(),
      bid: r.string(),
      lastWon: r.uint(),
    };
    yield indexRole(directory, add(directory.roles, role));
  }
  for (const [id, record] of recordsOf(records, "alarm")) {
    const r = new Reader(record);
    const [setMs, delayMs, schedule, owner] = [
      r.uint(),
      r.uint(),
      r.bool() ? { pattern: r.string(), zone: r.string() } : undefined,
      r.uint(),
    ];
    const target = owner ? { object: object(owner), key: r.string(), body: r.bytes() } : r.uint();
    const lastRun = r.more ? r.uint() : 0;
    const alarm = add(directory.alarms, { id, setMs, lastRun, delayMs, schedule, target, ownDueMs: undefined });
    indexAlarm(alarm);
    if (foreign) directory.observer.onTimer(alarm, "set");
    yield;
  }
  for (const [id, record] of recordsOf(records, "errand")) {
    const errand = readErrand(id, new Reader(record));
    if (errand.is === "upgrade" && foreign) continue;
    if (errand.is === "upgrade") directory.upgrade = errand;
    yield void add(directory.errands, errand);
  }
}
