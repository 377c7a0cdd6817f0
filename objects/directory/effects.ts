import { ownCopy, Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { encodeValue } from "../../core/values/index.js";
import { Internal, internalBody, ownBodies } from "../internal.js";
import { Attachment, Effect } from "../outputs.js";
import { failureOf } from "../result.js";
import { detach, enrol, setAlarm } from "./attachments.js";
import type { Directory } from "./directory.js";
import { onGone, sendOneWay, tooWide } from "./dispatch.js";
import { ObjectRecord } from "./model.js";
import { requestSave } from "./saving.js";
import { Topic } from "./topics.js";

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

function hasRoom(directory: Directory, object: ObjectRecord): boolean {
  const isFull = directory.alarms.all.size + directory.roles.all.size >= MAX_ATTACHMENTS;
  if (isFull)
    directory.observer.onTrouble(object, `a timer or subscription was dropped: the cluster has ${MAX_ATTACHMENTS}`);
  return !isFull;
}

function apply(directory: Directory, object: ObjectRecord, kind: number, r: Reader): void {
  switch (kind) {
    case Effect.send: {
      const request = new Reader(r.bytes());
      const target = directory.resolve(request, request.buffer.length);
      if (target instanceof ObjectRecord) sendOneWay(directory, target, request.rest());
      else directory.observer.onTrouble(object, `a send was dropped. ${failureOf(target)?.message}`);
      return;
    }
    case Effect.publish: {
      const outcome = publish(directory, r.string(), r.bytes());
      if (typeof outcome !== "number")
        directory.observer.onTrouble(object, `an event was dropped. ${failureOf(outcome)?.message}`);
      return;
    }
    case Effect.enrol: {
      const role = { object, key: r.string(), method: r.string(), bid: r.string() };
      if (hasRoom(directory, object)) enrol(directory, role);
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
      const old = schedule && directory.alarms.all.get(object.attached?.get(Attachment.timer + key) ?? 0);
      if (old) Object.assign(directory.alarms.put(old), { target: { object, key, body } });
      else if (hasRoom(directory, object)) setAlarm(directory, { object, key, body }, delayMs, schedule);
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
      onGone(directory, object);
      if (!object.save) requestSave(directory, object);
      return;
    default:
      throw new Malformed(`unknown effect ${kind}`);
  }
}

/** Gives the event's position, or else why there is no event. */
export function publish(directory: Directory, name: string, value: Buffer): number | Buffer {
  const { topics } = directory;
  const roll = directory.rolls.get(Attachment.topic + name);
  const refusal = tooWide("An event", value, roll?.size ?? 0);
  if (refusal) return refusal;
  const topic = topics.byName.get(name) ?? topics.add(new Topic(directory.nextId++, name));
  const position = topics.append(topic, directory.nowMs, value);
  directory.observer.onPublished(name);
  if (!roll) return position;
  const bodyFor = ownBodies([value, encodeValue({ topic: name, position, timeMs: directory.nowMs }, "event")]);
  for (const { object, method } of roll.values()) sendOneWay(directory, object, bodyFor(method));
  return position;
}
