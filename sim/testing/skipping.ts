// Skips idle time, since heartbeats would make an hour take a minute. While the cluster is idle, the clocks that
// objects see jump to the next timer, and those of the protocols stand still.
import type { World } from "../world/world.js";

/** Time that is run in full before the first jump, for leases, elections and time-outs to take their course. */
export const UNSKIPPED_MS = 200;

/** Changes with every call, timer, offer and call to a service. */
export function activity({ sequencer }: World): number {
  const directory = sequencer?.kernel?.ledger.directory;
  return directory ? directory.weightTaken + directory.nextId : -1;
}

/** How far the clocks may jump. With every host down, that is any distance. */
export function skippableMs({ hosts, sequencer }: World, isCalm: boolean): number {
  const running = hosts.filter(({ kernel }) => kernel).length;
  if (running === 0) return Infinity;
  if (!isCalm) return 0;
  const kernel = sequencer?.kernel;
  if (!kernel) return running * 2 <= hosts.length ? Infinity : 0;
  // A missing host's objects move only once it is marked away, which goes by the clock that stands still.
  const isMissed = hosts.some(
    (host) =>
      host !== sequencer &&
      kernel.ledger.hosts.get(host.self.id)?.present &&
      !(host.kernel && kernel.order.leading?.isReady(host.self.id)),
  );
  return isMissed ? 0 : (kernel.duties?.timerScheduler.restMs ?? 0);
}

/** Whether a service's method may be running, which may await real I/O. */
export function isServing({ sequencer }: World): boolean {
  return sequencer?.kernel?.ledger.features.services.unanswered.some(({ attempts }) => attempts > 0) ?? false;
}

export function skip({ hosts }: World, jumpMs: number): void {
  for (const host of hosts) host.skip(jumpMs);
}
