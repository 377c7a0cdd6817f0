import { timerOf } from "../internal.js";
import { Attachment } from "../outputs.js";
import type { Role } from "./cooperation.js";
import type { Directory } from "./directory.js";
import type { Call, ObjectRecord, Schedule, Timer } from "./model.js";

// An object's timers, subscriptions and capabilities. Each has a key, and a new one replaces any with the same key.

export function setAlarm(directory: Directory, target: Timer["target"], delayMs: number, schedule?: Schedule): Timer {
  const alarm = {
    id: directory.nextId++,
    setMs: directory.nowMs,
    lastRun: 0,
    delayMs,
    schedule,
    target,
    ownDueMs: undefined,
  };
  indexAlarm(directory.alarms.put(alarm));
  directory.observer.onTimer(alarm, "now");
  return alarm;
}

export function indexAlarm(alarm: Timer): void {
  if (typeof alarm.target === "number") return;
  const { object, key } = alarm.target;
  object.attached = (object.attached ?? new Map()).set(Attachment.timer + key, alarm.id);
}

/** If a schedule made the call, its reply goes through the log, so that all hosts know whether it has ended. */
export function noteRun(directory: Directory, call: Call): void {
  const key = timerOf(call.body);
  if (key === undefined) return;
  const alarm = directory.alarms.all.get(call.object.attached?.get(Attachment.timer + key) ?? 0);
  if (!alarm?.schedule) return;
  directory.alarms.put(alarm).lastRun = call.number;
  directory.want(call);
}

export function enrol(directory: Directory, role: Omit<Role, "id" | "lastWon">): void {
  detach(directory, role.object, role.key);
  indexRole(directory, directory.roles.put({ ...role, id: directory.nextId++, lastWon: 0 }));
}

export function indexRole({ rolls }: Directory, role: Role): void {
  const { object, key, id } = role;
  object.attached = (object.attached ?? new Map()).set(key, id);
  rolls.set(key, (rolls.get(key) ?? new Map()).set(object.id, role));
}

export function detach(directory: Directory, object: ObjectRecord, key: string): void {
  const id = object.attached?.get(key);
  if (id === undefined) return;
  object.attached?.delete(key);
  directory.alarms.delete(id);
  directory.roles.delete(id);
  const roll = directory.rolls.get(key);
  if (roll?.delete(object.id) && roll.size === 0) directory.rolls.delete(key);
}

export function detachAll(directory: Directory, object: ObjectRecord): void {
  for (const [key, id] of object.attached ?? []) {
    if (key.startsWith(Attachment.timer)) directory.alarms.delete(id);
    else detach(directory, object, key);
  }
  object.attached = undefined;
}
