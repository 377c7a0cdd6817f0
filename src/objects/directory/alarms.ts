import { Internal, internalBody } from "../internal.js";
import { Attachment } from "../outputs.js";
import { detach } from "./attachments.js";
import { onAuctionAlarm } from "./auctions.js";
import type { Directory } from "./directory.js";
import { sendOneWay } from "./dispatch.js";
import { onJobDeadline } from "./services.js";
import { onUpgradeDeadline } from "./upgrades.js";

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
    directory.observer.onAlarm(alarm, "refused");
    return;
  }
  if (alarm.schedule) {
    directory.alarms.put(alarm).setMs = Math.max(throughMs, setMs + 1);
    directory.observer.onAlarm(alarm, "set");
  } else detach(directory, object, Attachment.timer + key);
  sendOneWay(directory, object, internalBody(Internal.timer).string(key).raw(body).finish());
}
