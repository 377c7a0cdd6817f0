import type { Driver } from "./driver.js";
import { activity, skip, skippableMs, UNSKIPPED_MS } from "./skipping.js";

/** After this long with no call and no fault in sight, nothing happens until a timer is due. */
const QUIET_MS = 25;

/** Lets time pass, and skips the spells in which nothing is due. */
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
        ? Math.floor(Math.min(skippableMs(world, driver.isCalm), endMs - scheduler.nowMs - 2 * QUIET_MS))
        : 0;
    if (jumpMs <= 0) continue;
    endMs -= jumpMs;
    skip(world, jumpMs);
  }
}
