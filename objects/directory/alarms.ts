import { Internal, internalBody, timerOf } from "../internal.js";
import { Attachment } from "../outputs.js";
import { detach } from "./attachments.js";
import { onAuctionAlarm } from "./auctions.js";
import type { Directory } from "./directory.js";
import { sendOneWay } from "./dispatch.js";
import { type Envelope, FAR_AHEAD_MS, type ObjectRecord } from "./model.js";
import { onJobDeadline } from "./services.js";
import { onUpgradeDeadline } from "./upgrades.js";

/** Whether the schedule's last call has yet to end, or even to pass the object's gate. */
function isRunning(object: ObjectRecord, key: string, lastRun: number): boolean {
  const last = object.callAt(lastRun);
  if (last && !last.progress?.replied) return true;
  return [...(object.gate?.queue ?? [])].some(
    ({ owner, cargo }) => !owner && timerOf((cargo as Envelope).body) === key,
  );
}

/** A schedule rings only if it is still as the sequencer saw it, so two sequencers cannot ring one run twice. */
export function ring(directory: Directory, id: number, setMs: number, throughMs: number): void {
  const alarm = directory.alarms.all.get(id);
  if (alarm?.setMs !== setMs) return;
  const { target } = alarm;
  if (typeof target === "number") {
    directory.alarms.delete(id);
    const errand = directory.errands.all.get(target);
    if (errand?.is === "job") onJobDeadline(directory, errand);
    else if (errand?.is === "auction") onAuctionAlarm(directory, errand, id);
    else if (errand) onUpgradeDeadline(directory, errand);
    return;
  }
  const { object, key, body } = target;
  if (directory.overload(object)) {
    directory.observer.onTimer(alarm, "refused");
    return;
  }
  if (alarm.schedule) {
    // It changes either way, so a second ring for this run finds it changed.
    directory.alarms.put(alarm).setMs = setMs > throughMs + FAR_AHEAD_MS ? throughMs : Math.max(throughMs, setMs + 1);
    directory.observer.onTimer(alarm, "set");
    if (isRunning(object, key, alarm.lastRun)) {
      directory.observer.onTrouble(object, `a run of ${JSON.stringify(key)} was skipped, as the last has not ended`);
      return;
    }
  } else detach(directory, object, Attachment.timer + key);
  sendOneWay(directory, object, internalBody(Internal.timer).string(key).raw(body).finish());
}
