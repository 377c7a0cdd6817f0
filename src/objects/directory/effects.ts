import { ownCopy, Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { encodeValue } from "../../core/values/index.js";
import { Internal, internalBody, ownBody } from "../internal.js";
import { Attachment, Effect } from "../outputs.js";
import { failureOf } from "../result.js";
import { detach, detachAll, enrol, setAlarm } from "./attachments.js";
import type { Directory } from "./directory.js";
import { sendOneWay } from "./dispatch.js";
import { ObjectRecord } from "./model.js";
import { requestSave } from "./saving.js";
import { MAX_TOPICS, Topic } from "./topics.js";

const MAX_ATTACHMENTS = 2_000_000;

/** Carries out a run of effects that `object` made, now that they are agreed on and committed. */
export function applyEffects(directory: Directory, object: ObjectRecord, effects: Buffer): void {
  try {
    for (const r = new Reader(effects); r.more; ) apply(directory, object, r.u8(), r);
  } catch (error) {
    // Only a wrong replica that is believed alone makes such bytes.
    if (!(error instanceof Malformed)) throw error;
  }
}

function apply(directory: Directory, object: ObjectRecord, kind: number, r: Reader): void {
  const hasRoom = (): boolean => {
    const isFull = directory.alarms.all.size + directory.roles.all.size >= MAX_ATTACHMENTS;
    if (isFull)
      directory.observer.onTrouble(object, `a timer or subscription was dropped: the cluster has ${MAX_ATTACHMENTS}`);
    return !isFull;
  };
  switch (kind) {
    case Effect.send: {
      const request = new Reader(r.bytes());
      const target = directory.resolve(request, request.buffer.length);
      if (target instanceof ObjectRecord) sendOneWay(directory, target, request.rest());
      else directory.observer.onTrouble(object, `a send was dropped. ${failureOf(target)?.message}`);
      return;
    }
    case Effect.publish:
      if (!publish(directory, r.string(), r.bytes()))
        directory.observer.onTrouble(object, `an event was dropped: there are ${MAX_TOPICS} topics`);
      return;
    case Effect.enrol: {
      const role = { object, key: r.string(), method: r.string(), bid: r.string() };
      if (hasRoom()) enrol(directory, role);
      return;
    }
    case Effect.resign:
      detach(directory, object, r.string());
      return;
    case Effect.after:
    case Effect.cron: {
      const key = r.string();
      const delayMs = kind === Effect.after ? r.uint() : 0;
      const schedule = kind === Effect.cron ? { pattern: r.string(), zone: r.string() } : undefined;
      const body = ownCopy(r.bytes());
      // A schedule that is set again keeps its place, or a run that is due this moment would be lost.
      const old = directory.alarms.all.get(object.attached?.get(Attachment.timer + key) ?? 0);
      if (old) Object.assign(directory.alarms.put(old), { target: { object, key, body } });
      else if (hasRoom()) setAlarm(directory, { object, key, body }, delayMs, schedule);
      return;
    }
    case Effect.cancel: {
      const key = r.string();
      detach(directory, object, Attachment.timer + key);
      sendOneWay(directory, object, internalBody(Internal.cancelled).string(key).finish());
      return;
    }
    case Effect.leave:
      sendOneWay(directory, object, internalBody(Internal.delete).finish());
      return;
    case Effect.gone:
      detachAll(directory, object);
      if (!object.save) requestSave(directory, object);
      return;
    default:
      throw new Malformed(`unknown effect ${kind}`);
  }
}

/** Gives the event's position, or 0 if there is no room for another topic. */
export function publish(directory: Directory, name: string, value: Buffer): number {
  const { topics } = directory;
  if (!topics.byName.has(name) && topics.byName.size >= MAX_TOPICS) return 0;
  const topic = topics.byName.get(name) ?? topics.add(new Topic(directory.nextId++, name));
  const position = topics.append(topic, directory.nowMs, value);
  directory.observer.onPublished(name);
  const roll = directory.rolls.get(Attachment.topic + name);
  if (!roll) return position;
  const about = encodeValue({ topic: name, position, timeMs: directory.nowMs }, "event");
  for (const { object, method } of [...roll.values()]) sendOneWay(directory, object, ownBody(method, [value, about]));
  return position;
}
