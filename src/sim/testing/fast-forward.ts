import type { World } from "../world.js";
import type { Driver } from "./driver.js";

/** After this long with no call and no fault in sight, nothing happens until a timer is due. */
const QUIET_MS = 25;
/** Time that is run in full at the start, for leases, elections and time-outs to take their course. */
const UNSKIPPED_MS = 200;

const activity = ({ sequencer }: World): number => sequencer?.kernel?.ledger.directory.weightTaken ?? -1;

/** How far the clocks may jump. With every host down, that is any distance. */
function skippableMs(driver: Driver): number {
  const { hosts, sequencer } = driver.world;
  if (hosts.every(({ kernel }) => !kernel)) return Infinity;
  return driver.isCalm ? (sequencer?.kernel?.steward?.ringer.restMs ?? 0) : 0;
}

/**
 * Heartbeats would make an hour take a minute. So while the cluster is idle, the clocks that objects see jump to the
 * next timer, and those of the protocols stand still.
 */
export async function passTime(driver: Driver, spanMs: number): Promise<void> {
  const { world } = driver;
  const { scheduler } = world;
  let endMs = scheduler.nowMs + spanMs;
  await driver.sleep(Math.min(spanMs, UNSKIPPED_MS));
  while (scheduler.nowMs < endMs) {
    const before = activity(world);
    await driver.sleep(Math.min(QUIET_MS, endMs - scheduler.nowMs));
    const jumpMs =
      activity(world) === before
        ? Math.floor(Math.min(skippableMs(driver), endMs - scheduler.nowMs - 2 * QUIET_MS))
        : 0;
    if (jumpMs <= 0) continue;
    endMs -= jumpMs;
    for (const host of world.hosts) {
      host.wallOffsetMs += jumpMs;
      if (host.kernel) host.kernel.clock.skippedMs += jumpMs;
    }
  }
}
