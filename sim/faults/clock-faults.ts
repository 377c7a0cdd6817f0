// Sets clocks wrong, and plays the operator who resets the log's time after all of them were ahead.
import type { SimHost } from "../world/host.js";
import type { World } from "../world/world.js";
import { type FaultName, toggle, type Undo } from "./names.js";

const HOUR_MS = 3_600_000;
const DECADE_MS = 3652 * 24 * HOUR_MS;
/** How much a monotonic clock may run fast or slow. */
const DRIFT = 0.01;
const POLL_MS = 50;

export class ClockFaults {
  /** The one host in a run whose clock is years off. */
  private odd: SimHost | undefined;
  private areAllAhead = false;
  isResetDue = false;

  constructor(private readonly world: World) {}

  make(fault: FaultName, host: SimHost): Undo {
    const { world } = this;
    const { random } = world;
    if (fault === "clock jump") {
      host.wallOffsetMs += random.pick([-HOUR_MS, HOUR_MS]);
      return () => {};
    }
    if (fault === "clock drift") {
      for (const clock of world.clocks) clock.setRate(1 + random.pick([-DRIFT, DRIFT]));
      return () => {};
    }
    if (fault === "one wrong clock" && (world.membership?.voters.length ?? 0) > 1) {
      this.odd ??= host;
      return shift([this.odd], random.pick([DECADE_MS, DECADE_MS, -DECADE_MS]));
    }
    if (fault !== "all clocks wrong" || this.areAllAhead || this.isResetDue) return undefined;
    this.areAllAhead = true;
    const undo = shift([...world.hosts], HOUR_MS);
    return () => {
      undo();
      [this.areAllAhead, this.isResetDue] = [false, true];
      this.reset();
    };
  }

  private reset(): void {
    const { world } = this;
    world.scheduler.after(POLL_MS, () => {
      const { sequencer } = world;
      this.isResetDue = sequencer?.isFrozen || sequencer?.kernel?.time.resetLog() !== "done";
      if (this.isResetDue) this.reset();
      else if (sequencer?.kernel?.ledger.directory.tokenLeadMs) world.count("time reset");
    });
  }
}

function shift(hosts: readonly SimHost[], byMs: number): () => void {
  return toggle((on) => {
    for (const host of hosts) host.wallOffsetMs += on ? byMs : -byMs;
  });
}
