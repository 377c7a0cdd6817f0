// The timers and connections of a simulated client that uses promises. `interrupt` is called before each event and on
// new work: time must then stand still until the promises have settled. If it gives false, the event is dropped.
import type { Platform, PlatformTimer } from "../../client/connection/platform.js";
import type { Scheduler } from "./scheduler.js";

export function simPlatform(
  scheduler: Scheduler,
  basics: Pick<Platform, "label" | "nowMs" | "token" | "dial">,
  interrupt: () => boolean,
): Platform {
  const interrupting =
    <Args extends unknown[]>(run: (...args: Args) => void) =>
    (...args: Args): void => {
      if (interrupt()) run(...args);
    };
  const after = (delayMs: number, run: () => void): PlatformTimer => {
    let round = 0;
    const refresh = (): void => {
      const mine = ++round;
      if (Number.isFinite(delayMs)) scheduler.after(delayMs, () => mine === round && interrupting(run)());
    };
    refresh();
    return { refresh, cancel: () => void round++ };
  };
  return {
    ...basics,
    after,
    soon: (run) => void after(0, run),
    peers: () => Promise.reject(new Error("This simulated client cannot join groups.")),
    onWork: interrupt,
    dial: (address, lan, events) =>
      basics.dial(address, lan, {
        ...events,
        onPacket: interrupting(events.onPacket),
        onClose: interrupting(events.onClose),
      }),
  };
}
