import type { Directory } from "./directory.js";

/**
 * Takes the cluster's time back to `nowMs`, after all clocks were ahead. Whatever was dated later counts as of now, and
 * tokens go on from where they are.
 */
export function setTimeBack(directory: Directory, nowMs: number): void {
  if (nowMs >= directory.nowMs) return;
  directory.tokenLeadMs += directory.nowMs - nowMs;
  directory.nowMs = nowMs;
  directory.receipts.backdate(nowMs);
  for (const alarm of directory.alarms.all.values()) {
    if (alarm.setMs <= nowMs) continue;
    directory.alarms.put(alarm).setMs = nowMs;
    directory.observer.onTimer(alarm, "set");
  }
}
