import { IdpsError } from "../core/errors.js";
import { DELIVERY_FAULTS } from "../kernel/delivery.js";
import type { Kernel } from "../kernel/kernel.js";
import type { SimHost } from "./host.js";
import { Reshaper } from "./reshaper.js";
import type { World } from "./world.js";

export const FAULTS = [
  "loss",
  "duplication",
  "reordering",
  "corruption",
  "cut LAN",
  "cut host",
  "one-way cut",
  "partial cut",
  "blocked broadcast",
  "small frames",
  "pause",
  "crash",
  "power loss",
  "shutdown",
  "slow disk",
  "slow objects",
  "bit rot",
  "wipe",
  "clock jump",
  "wrong replica",
  "wrong delivery",
  "membership",
  "ambush",
  "bad code",
  "redeploy",
  "client death",
  "client cut",
  "server death",
  "coterie",
] as const;
/** Only a ring seed has these. See RingNemesis. */
export const RING_FAULTS = ["manager crash", "manager pause", "manager cut", "manager hidden"] as const;
export type RingFault = (typeof RING_FAULTS)[number];
export type FaultName = (typeof FAULTS)[number] | RingFault;

export const isRingFault = (fault: FaultName): fault is RingFault => RING_FAULTS.some((known) => known === fault);

export function faultNamed(name: string): FaultName {
  const all = [...FAULTS, ...RING_FAULTS];
  const fault = all.find((known) => known === name);
  if (!fault) throw new IdpsError("BAD_INPUT", `There is no fault "${name}". The faults are: ${all.join(", ")}.`);
  return fault;
}

/** Undoes a fault. Undefined if the fault could not be made just now. */
export type Undo = (() => void) | undefined;

/**
 * Draws faults from the seed. It keeps within what idps promises to survive: any number of crashes and cuts, but only
 * one host at a time whose disk or deliveries have gone wrong, and one host in a run that computes wrongly.
 */
export class Nemesis {
  private readonly reshaper: Reshaper;
  private readonly undos = new Set<() => void>();
  /** Hosts that are down for a fault of ours. The others are restarted, as a service manager would. */
  private readonly held = new Set<SimHost>();
  /** Hosts that have lost something, or never had it, and have not yet got it back. */
  private readonly damaged = new Set<SimHost>();
  private active = true;
  private liar: SimHost | undefined;
  private ambushes = 0;
  private freeVictim: Undo;
  private readonly ambushed = new Set<number>();

  constructor(
    private readonly world: World,
    private readonly faults: readonly FaultName[],
    private readonly everyMs: number,
    /** The faults that users make. */
    private readonly user: Record<
      "bad code" | "redeploy" | "client death" | "client cut" | "server death",
      () => unknown
    >,
  ) {
    this.reshaper = new Reshaper(world);
    world.beforeTurn = (host, kernel) => this.ambush(host, kernel);
    if (faults.length > 0) this.next();
    this.supervise();
  }

  get settled(): boolean {
    return this.reshaper.changing === undefined;
  }

  get isActive(): boolean {
    return this.active;
  }

  heal(): void {
    this.active = false;
    for (const undo of this.undos) undo();
    this.undos.clear();
    this.world.network.heal();
    this.world.healedMs = this.world.scheduler.nowMs;
    this.world.note("nemesis", "healed");
  }

  private supervise(): void {
    const { world } = this;
    for (const host of world.members) if (!this.held.has(host) && host.lastStop?.kind !== "removed") host.start();
    world.scheduler.after(world.random.between(50, 250), () => this.supervise());
  }

  private next(): void {
    const { scheduler, random } = this.world;
    scheduler.after(random.between(0, 2 * this.everyMs), () => {
      if (!this.active) return;
      const { sequencer, members } = this.world;
      this.strike(random.pick(this.faults), sequencer && random.chance(0.35) ? sequencer : random.pick(members));
      this.next();
    });
  }

  private strike(fault: FaultName, host: SimHost, longestMs = this.world.random.pick([30, 300, 300, 1500])): Undo {
    const undo = this.networkFault(fault, host) ?? this.hostFault(fault, host);
    return undo && this.keepUp(fault, [host], this.world.random.between(0.1, 1) * longestMs, undo);
  }

  /** Undoes a fault after `forMs`, or when all is healed. Gives the way to do so sooner. */
  keepUp(fault: FaultName, hosts: readonly SimHost[], forMs: number, undo: () => void): Undo {
    const { world } = this;
    world.count(fault);
    world.note("nemesis", `${fault} (${hosts.map(({ name }) => name).join(", ")}) for ${Math.round(forMs)} ms`);
    this.undos.add(undo);
    const undoOnce = (): void => void (this.undos.delete(undo) && undo());
    world.scheduler.after(forMs, undoOnce);
    return undoOnce;
  }

  /** The rare bugs of elections need a sequencer to fail just as it has won, or just as it first commits, over and over. */
  private ambush(host: SimHost, kernel: Kernel): void {
    const { random, scheduler } = this.world;
    if (!this.active || this.ambushes === 0 || !kernel.order.leading || this.ambushed.has(kernel.order.term)) return;
    this.ambushed.add(kernel.order.term);
    this.ambushes--;
    const fault = random.pick<FaultName>(["cut host", "cut host", "crash", "pause"]);
    const strike = (): void => {
      if (!this.active) return;
      // The last victim comes back with its stale log just as this one goes.
      this.freeVictim?.();
      this.freeVictim = this.strike(fault, host, 600);
    };
    const { commit } = kernel.order.state;
    const onCommit = (): void => {
      if (host.kernel !== kernel || !kernel.order.leading) return;
      if (kernel.order.state.commit > commit) strike();
      else scheduler.after(0.02, onCommit);
    };
    const moment = random.pick(["at once", "at once", "at its first commit", "at its first commit", "soon"]);
    if (moment === "at once") strike();
    else if (moment === "soon") scheduler.after(random.between(0, 3), strike);
    else onCommit();
  }

  private networkFault(fault: FaultName, host: SimHost): Undo {
    const { network, random, members } = this.world;
    const { id } = host.self;
    const oneLan = random.below(network.lanCount);
    const lan = random.chance(0.7) ? "all" : oneLan;
    const other = random.pick(members).self.id;
    const toggle = (set: (on: boolean) => void): Undo => {
      set(true);
      return () => set(false);
    };
    const level = (name: "loss" | "duplication" | "jitterMs" | "corruption", most: number): Undo =>
      toggle((on) => network.setFaults(lan, { [name]: on ? random.between(0, most) : 0 }));
    switch (fault) {
      case "loss":
        return level("loss", 0.7);
      case "duplication":
        return level("duplication", 0.5);
      case "reordering":
        return level("jitterMs", 40);
      case "corruption":
        return level("corruption", 0.3);
      case "cut LAN":
        return toggle((on) => network.cutLan(oneLan, on));
      case "cut host":
        return toggle((on) => network.cutHost("all", id, on));
      case "one-way cut":
        return random.chance(0.5)
          ? toggle((on) => network.cutPair(lan, id, "any", on))
          : toggle((on) => network.cutPair(lan, "any", id, on));
      case "partial cut":
        return toggle((on) => [network.cutPair(lan, id, other, on), network.cutPair(lan, other, id, on)]);
      case "blocked broadcast":
        return toggle((on) => network.blockGroups(lan, on));
      case "small frames":
        return toggle((on) => network.capSize(lan, id, on ? 600 : Infinity));
      default:
        return undefined;
    }
  }

  /** Whether every host has on its disk all that it stands for, so that one may lose it. */
  private mayDamage(): boolean {
    const { world } = this;
    for (const host of this.damaged) {
      const whole = world.isUp(host) && !world.tainted.has(host) && host.kernel?.order.caughtUp;
      if (whole && host.kernel?.checkpoints.store.idle && host.kernel.order.state.options.store.idle)
        this.damaged.delete(host);
    }
    return this.settled && this.damaged.size === 0;
  }

  private down(hosts: readonly SimHost[], powerLoss: boolean): Undo {
    const victims = hosts.filter((host) => !this.held.has(host));
    for (const host of victims) {
      this.held.add(host);
      this.world.count("torn write", host.crash(powerLoss));
    }
    return () => {
      for (const host of victims) {
        this.held.delete(host);
        if (this.world.members.includes(host)) host.start();
      }
    };
  }

  hostFault(fault: FaultName, host: SimHost): Undo {
    const { world } = this;
    const { random } = world;
    const { kernel, disk } = host;
    const forgets = world.config.durability === "memory" && ["crash", "shutdown"].includes(fault);
    if (forgets || ["bit rot", "wipe", "wrong delivery"].includes(fault)) {
      if (!kernel || !this.mayDamage()) return undefined;
      this.damaged.add(host);
    }
    switch (fault) {
      case "pause":
        host.freeze();
        return () => host.thaw();
      case "crash":
        return this.down([host], random.chance(0.5));
      case "power loss":
        return world.config.durability === "memory" ? undefined : this.down(world.members, true);
      case "shutdown":
        if (forgets) return this.down([host], false);
        kernel?.lifecycle.shutDown();
        return () => {};
      case "slow disk": {
        const hosts = random.chance(0.5) ? world.members : [host];
        for (const each of hosts) each.disk.latencyMs = random.pick([5, 20, 60]);
        return () => hosts.map((each) => Object.assign(each.disk, { latencyMs: 0.4 }));
      }
      case "slow objects":
        host.laneMs = random.between(1, 300);
        return () => Object.assign(host, { laneMs: 0.05 });
      case "bit rot":
      case "wipe": {
        const undo = this.down([host], true);
        if (fault === "wipe") disk.wipe();
        else world.note(host.name, `a bit flipped in ${disk.rot()}`);
        return undo;
      }
      case "clock jump":
        host.wallOffsetMs += random.pick([-3_600_000, 3_600_000]);
        return () => {};
      case "wrong replica":
        return this.lie(host);
      case "wrong delivery":
        world.spoilDelivery(host, random.pick(DELIVERY_FAULTS));
        return () => {};
      case "membership":
        return this.reshape(host);
      case "coterie":
        if (!this.settled) return undefined;
        this.reshaper.replan();
        return () => {};
      case "bad code":
      case "redeploy":
      case "server death":
      case "client death":
      case "client cut": {
        const undo = this.user[fault]();
        return typeof undo === "function" ? (undo as Undo) : () => {};
      }
      case "ambush":
        // The present sequencer is the first victim, at its next turn.
        if (this.ambushes === 0) this.ambushes = 5;
        return () => {};
      default:
        return undefined;
    }
  }

  private lie(candidate: SimHost): Undo {
    this.liar ??= candidate;
    const { liar } = this;
    const { kernel } = liar;
    if (this.world.random.chance(0.5)) liar.miscomputes = true;
    else kernel?.inject({ kind: "wrong-result" });
    return () => {
      liar.miscomputes = false;
      kernel?.inject({ kind: "heal" });
    };
  }

  private reshape(host: SimHost): Undo {
    const { members, random } = this.world;
    if (!this.mayDamage()) return undefined;
    const voters = members.filter(({ self }) => self.role === "voter");
    const isSharer = this.world.config.locks.some(({ hosts }) => hosts.includes(host.self.id));
    const spare = !isSharer && (host.self.role === "observer" || voters.length > 3);
    if (spare && members.includes(host) && random.chance(0.7)) this.reshaper.remove(host);
    else if (members.length < 6) this.damaged.add(this.reshaper.add(random.chance(0.7) ? "voter" : "observer"));
    else return undefined;
    return () => {};
  }
}
