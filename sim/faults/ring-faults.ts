// Aims faults at the hosts that manage a ring lock in use, and keeps them up until the ring's view changes.
import { ruleFor } from "../../core/lock-rules.js";
import { Layout } from "../../locks/ring/layout.js";
import { SHORT_HOLD_MS } from "../workloads/lock-mix.js";
import type { LockWorkload } from "../workloads/locks.js";
import type { SimClient } from "../world/client.js";
import type { SimHost } from "../world/host.js";
import type { World } from "../world/world.js";
import { idsOf } from "./disk-faults.js";
import { RING_FAULTS, type RingFault, toggle, type Undo } from "./names.js";
import type { Nemesis } from "./nemesis.js";

/** How long a fault may last, in leases. The longest outlasts a change of view and the quarantine after it. */
const LONGEST = [0.2, 1.5, 4];

export class RingNemesis {
  private readonly faults: RingFault[];
  private view = { epoch: 0, layout: new Layout([]) };

  constructor(
    private readonly world: World,
    private readonly nemesis: Nemesis,
    faults: readonly string[],
    private readonly locking: LockWorkload,
    private readonly names: readonly string[],
  ) {
    this.faults = RING_FAULTS.filter((fault) => faults.includes(fault));
    this.next(0);
    this.watch();
  }

  /** Some faults overlap the last, and so strike in the middle of a change of view. */
  private next(lastMs: number): void {
    const { scheduler, random, config } = this.world;
    const waitMs = random.chance(0.3) ? random.between(0, lastMs) : lastMs + random.between(0, 1.5 * config.leaseMs);
    scheduler.after(waitMs, () => {
      const patienceMs = random.pick([0, config.leaseMs, config.leaseMs]);
      this.awaitHolder(random.pick(this.names), scheduler.nowMs + patienceMs);
    });
  }

  /** Waits for a holder that is going to stay, since one that leaves at once cannot be robbed of its lock. */
  private awaitHolder(name: string, untilMs: number): void {
    const { scheduler, random, config } = this.world;
    if (!this.nemesis.isActive) return;
    if (scheduler.nowMs < untilMs && this.locking.holdersOf(name, SHORT_HOLD_MS).length === 0) {
      scheduler.after(SHORT_HOLD_MS, () => this.awaitHolder(name, untilMs));
      return;
    }
    const forMs = random.between(0.2, 1) * random.pick(LONGEST) * config.leaseMs;
    this.strike(random.pick(this.faults), name, forMs);
    this.next(forMs);
  }

  private strike(fault: RingFault, name: string, forMs: number): void {
    const { random, members } = this.world;
    const victims = this.victims(name);
    if (victims.length === 0) return;
    const undos = this.make(fault, victims).filter((undo) => undo !== undefined);
    if (undos.length === 0) return;
    // A holder that hears what has happened gives up or claims its lock again, and so would hide a manager's mistake.
    const unseen = random.pick([[], [], members, members, members.filter((host) => !victims.includes(host))]);
    undos.push(...this.locking.holdersOf(name).map((holder) => hide(unseen, holder)));
    this.nemesis.keepUp(fault, victims, forMs, () => {
      for (const undo of undos) undo();
    });
  }

  private watch(): void {
    const { world } = this;
    const settled = world.sequencer?.kernel?.ledger.ring.settled;
    if (settled && settled.epoch > this.view.epoch) {
      this.view = { epoch: settled.epoch, layout: new Layout(settled.members.map(({ id }) => id)) };
      world.count("ring view");
      world.note("ring", `view ${settled.epoch} has hosts ${this.view.layout.hosts.join(", ")}`);
    }
    world.scheduler.after(10, () => this.watch());
  }

  private victims(name: string): SimHost[] {
    const { random, members, config } = this.world;
    const { strategy, hosts } = ruleFor(config.locks, name);
    const all = strategy === "ring" ? this.view.layout.managersOf(name) : hosts;
    const ids = random.pick([all.slice(0, 1), all.slice(1), all, all]);
    return members.filter(({ self }) => ids.includes(self.id));
  }

  private make(fault: RingFault, victims: SimHost[]): Undo[] {
    const { random, members } = this.world;
    const others = members.filter((host) => !victims.includes(host));
    const someClients = (): SimClient[] => this.locking.clients.filter(() => random.chance(0.4));
    switch (fault) {
      case "manager crash":
        return victims.map((host) => this.nemesis.hostFault("crash", host));
      case "manager pause":
        return victims.map((host) => this.nemesis.hostFault("pause", host));
      case "manager cut":
        // A client on their side of the cut hears of no new view, and goes on asking them.
        return [
          this.world.network.part(idsOf(victims), idsOf(others)),
          ...(random.chance(0.7) ? someClients().map((one) => hide(others, one)) : []),
        ];
      case "manager hidden":
        return someClients().map((client) => hide(victims, client));
    }
  }
}

function hide(hosts: readonly SimHost[], { cutFrom }: SimClient): () => void {
  return toggle((on) => hosts.map((host) => (on ? cutFrom.add(host) : cutFrom.delete(host))));
}
