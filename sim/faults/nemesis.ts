// Draws faults from the seed, and undoes them. It keeps within what idps promises to survive: any number of crashes
// and cuts, as much damage as leaves a quorum whole, and fewer hosts that compute wrongly than make a valid count.
import type { Kernel } from "../../kernel/kernel.js";
import type { SimHost } from "../world/host.js";
import { Operator } from "../world/operator.js";
import type { World } from "../world/world.js";
import { ClockFaults } from "./clock-faults.js";
import { DiskFaults, idsOf } from "./disk-faults.js";
import { type FaultName, toggle, type Undo } from "./names.js";

/** The faults that a workload makes on request. */
type UserFault = "bad code" | "redeploy" | "client death" | "client cut" | "server death";

export class Nemesis {
  isActive = true;
  private readonly operator: Operator;
  private readonly undos = new Set<() => void>();
  /** Hosts that are kept down by a fault. The others are restarted, as a service manager would. */
  private readonly held = new Set<SimHost>();
  private readonly damage: DiskFaults;
  private readonly clocks: ClockFaults;
  private liars: SimHost[] | undefined;
  private ambushes = 0;
  private freeVictim: Undo;
  private readonly ambushed = new Set<number>();

  constructor(
    private readonly world: World,
    private readonly plan: { readonly faults: readonly FaultName[]; readonly everyMs: number; readonly liars: number },
    private readonly user: Record<UserFault, () => unknown>,
  ) {
    this.operator = new Operator(world);
    this.damage = new DiskFaults(world, this);
    this.clocks = new ClockFaults(world);
    world.beforeTurn = (host, kernel) => this.ambush(host, kernel);
    if (plan.faults.length > 0) this.next();
    this.supervise();
  }

  /** Whether the operator has nothing left to do. */
  get settled(): boolean {
    return this.isMembershipSettled && !this.clocks.isResetDue;
  }

  get isMembershipSettled(): boolean {
    return this.operator.changing === undefined;
  }

  heal(): void {
    this.isActive = false;
    for (const undo of this.undos) undo();
    this.undos.clear();
    this.world.network.heal();
    this.world.healedMs = this.world.scheduler.nowMs;
    this.world.note("nemesis", "healed");
  }

  private supervise(): void {
    const { world } = this;
    this.damage.review();
    for (const host of world.members) if (!this.held.has(host) && host.lastStop?.kind !== "removed") host.start();
    world.scheduler.after(world.random.between(50, 250), () => this.supervise());
  }

  private next(): void {
    const { scheduler, random } = this.world;
    scheduler.after(random.between(0, 2 * this.plan.everyMs), () => {
      if (!this.isActive) return;
      const { sequencer, members } = this.world;
      this.strike(random.pick(this.plan.faults), sequencer && random.chance(0.35) ? sequencer : random.pick(members));
      this.next();
    });
  }

  private strike(fault: FaultName, host: SimHost, longestMs = this.world.random.pick([30, 300, 300, 1500])): Undo {
    this.damage.review();
    const undo = this.networkFault(fault, host) ?? this.hostFault(fault, host);
    return undo && this.keepUp(fault, [host], this.world.random.between(0.1, 1) * longestMs, undo);
  }

  /** Undoes a fault after `forMs`, or when all is healed. The result undoes it sooner. */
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
    if (!this.isActive || this.ambushes === 0 || !kernel.order.leading || this.ambushed.has(kernel.order.term)) return;
    this.ambushed.add(kernel.order.term);
    this.ambushes--;
    const fault = random.pick<FaultName>(["cut host", "cut host", "crash", "pause"]);
    const strike = (): void => {
      if (!this.isActive) return;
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
      case "partition": {
        const side = idsOf(this.withOthers(host, 1));
        const rest = idsOf(members).filter((each) => !side.includes(each));
        return network.part(side, rest);
      }
      case "blocked broadcast":
        return toggle((on) => network.blockGroups(lan, on));
      case "small frames":
        return toggle((on) => network.capSize(lan, id, on ? 600 : Infinity));
      default:
        return undefined;
    }
  }

  /** Now and then a fault strikes several hosts in the same instant. */
  private withOthers(host: SimHost, chance = 0.2): SimHost[] {
    const { members, random } = this.world;
    return [host, ...(random.chance(chance) ? members.filter((other) => other !== host && random.chance(0.4)) : [])];
  }

  down(hosts: readonly SimHost[], powerLoss: boolean): () => void {
    const victims = hosts.filter((host) => !this.held.has(host));
    for (const host of victims) {
      this.held.add(host);
      this.world.count("torn write", this.damage.crash(host, powerLoss));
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
    if (world.config.durability === "memory" && (fault === "crash" || fault === "shutdown")) {
      const victims = this.damage.take(host);
      return victims.length > 0 ? this.down(victims, fault === "crash" && random.chance(0.5)) : undefined;
    }
    switch (fault) {
      case "pause": {
        const hosts = this.withOthers(host);
        for (const each of hosts) each.freeze();
        return () => hosts.map((each) => each.thaw());
      }
      case "crash":
        return this.down(this.withOthers(host), random.chance(0.5));
      case "power loss":
        return world.config.durability === "memory" ? undefined : this.down(world.members, true);
      case "power loss in a write":
        return world.config.durability === "memory" ? undefined : this.awaitWrite(host);
      case "shutdown":
        host.kernel?.lifecycle.shutDown();
        return () => {};
      case "slow disk": {
        const hosts = random.chance(0.5) ? world.members : [host];
        for (const each of hosts) each.disk.latencyMs = random.pick([5, 20, 60]);
        return () => hosts.map((each) => Object.assign(each.disk, { latencyMs: 0.4 }));
      }
      case "slow objects":
        host.runnerMs = random.between(1, 300);
        return () => Object.assign(host, { runnerMs: 0.05 });
      case "wrong replica":
        return this.lie();
      case "membership":
        return this.changeHosts(host);
      case "coterie":
        if (!this.isMembershipSettled || this.damage.count > 1) return undefined;
        this.operator.changeCoterie();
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
        return this.clocks.make(fault, host) ?? this.damage.make(fault, host);
    }
  }

  /** Writes are short, so a fault at a random moment seldom tears one. */
  private awaitWrite(host: SimHost): Undo {
    const { random, scheduler, members } = this.world;
    const victims = random.chance(0.5) ? members : this.withOthers(host);
    let isArmed = true;
    const watch = (): void => {
      if (!isArmed) return;
      if (!host.disk.isWriting) scheduler.after(0.1, watch);
      else this.keepUp("power loss", victims, random.between(10, 300), this.down(victims, true));
    };
    watch();
    return () => {
      isArmed = false;
    };
  }

  /** Makes replicas compute wrongly: on the same hosts throughout a run, and all in the same way. */
  private lie(): Undo {
    const { members, random } = this.world;
    this.liars ??= random.shuffled(members).slice(0, this.plan.liars);
    const inState = random.chance(0.5);
    const undos = this.liars.map((liar) => {
      const { kernel } = liar;
      if (inState) liar.miscomputes = true;
      else kernel?.inject({ kind: "wrong-result" });
      return () => {
        liar.miscomputes = false;
        kernel?.inject({ kind: "heal" });
      };
    });
    return () => undos.map((undo) => undo());
  }

  private changeHosts(host: SimHost): Undo {
    const { members, random } = this.world;
    if (!this.isMembershipSettled || this.damage.count > 0) return undefined;
    const voters = members.filter(({ self }) => self.role === "voter");
    const isSharer = this.world.config.locks.some(({ hosts }) => hosts.includes(host.self.id));
    const spare = !isSharer && (host.self.role === "observer" || voters.length > 3);
    if (spare && members.includes(host) && random.chance(0.7)) this.operator.remove(host);
    else if (members.length < 6) this.damage.add(this.operator.add(random.chance(0.7) ? "voter" : "observer"));
    else return undefined;
    return () => {};
  }
}
