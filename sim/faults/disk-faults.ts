// The faults that make hosts lose data: damaged disks and wrong deliveries. They strike as many hosts at once as the
// guarantees allow: the others stay a quorum, and fewer deliver wrongly than the failure notices that stop a host.
import { silentLog } from "../../core/log.js";
import { foundingMembership, isQuorum } from "../../kernel/order/membership.js";
import { recover } from "../../kernel/storage/recovery.js";
import { HEADER_BYTES } from "../../kernel/storage/segment.js";
import { DELIVERY_FAULTS } from "../../protocol/faults.js";
import { flipBit } from "../world/disk.js";
import type { SimHost } from "../world/host.js";
import type { World } from "../world/world.js";
import type { FaultName, Undo } from "./names.js";

interface NemesisControls {
  readonly isActive: boolean;
  readonly isMembershipSettled: boolean;
  down(hosts: readonly SimHost[], powerLoss: boolean): () => void;
  keepUp(fault: FaultName, hosts: readonly SimHost[], forMs: number, undo: () => void): Undo;
}

export class DiskFaults {
  /** Hosts that have lost something, or never had it, and have not yet got it back. */
  private readonly damaged = new Set<SimHost>();
  /** Hosts that cannot tell a write that power loss tore from damage. */
  private readonly torn = new Set<SimHost>();

  constructor(
    private readonly world: World,
    private readonly nemesis: NemesisControls,
  ) {}

  /** How many hosts were not whole at the last review. */
  get count(): number {
    return new Set([...this.damaged, ...this.torn]).size;
  }

  review(): void {
    const { world } = this;
    for (const hosts of [this.damaged, this.torn]) {
      for (const host of hosts) {
        const { kernel } = host;
        const isWhole = world.isUp(host) && !world.tainted.has(host) && kernel?.order.caughtUp;
        const isStored = kernel?.checkpoints.store.idle && kernel.order.state.options.store.idle;
        if ((isWhole && isStored) || !world.members.includes(host)) hosts.delete(host);
      }
    }
  }

  add(host: SimHost): void {
    this.damaged.add(host);
  }

  /** Gives the number of writes torn. Rubbish in place of a write counts as damage beside any other. */
  crash(host: SimHost, powerLoss: boolean): number {
    const leavesRubbish = powerLoss && this.damaged.size === 0;
    const torn = host.crash(powerLoss, leavesRubbish);
    if (torn > 0 && leavesRubbish) this.torn.add(host);
    return torn;
  }

  private canSpare(hosts: readonly SimHost[]): boolean {
    const { membership } = this.world;
    if (!membership || !this.nemesis.isMembershipSettled || hosts.some(({ kernel }) => !kernel)) return false;
    if (hosts.some((host) => this.damaged.has(host) || this.torn.has(host))) return false;
    const lost = [...this.damaged, ...this.torn, ...hosts].map(({ self }) => self.id);
    return isQuorum(membership, (id) => !lost.includes(id));
  }

  /** Takes `host` and, half of the time, as many others as can be spared. None if `host` cannot. */
  take(host: SimHost, most = Infinity): SimHost[] {
    const { members, random } = this.world;
    if (most < 1 || !this.canSpare([host])) return [];
    const victims = [host];
    for (const other of random.chance(0.5) ? random.shuffled(members) : [])
      if (other !== host && victims.length < most && this.canSpare([...victims, other])) victims.push(other);
    for (const victim of victims) this.damaged.add(victim);
    if (this.damaged.size > 1) this.world.count("several hosts damaged");
    return victims;
  }

  make(fault: FaultName, host: SimHost): Undo {
    const { world } = this;
    if (fault === "wrong delivery") return this.spoilDeliveries(host);
    if (fault === "forgotten vote") return this.forgetVote();
    if (fault === "scattered rot") return this.scatterRot();
    const victims = ["bit rot", "zeroed log", "wipe"].includes(fault) ? this.take(host) : [];
    if (victims.length === 0) return undefined;
    const restart = this.nemesis.down(victims, true);
    for (const { name, disk } of victims) {
      if (fault === "wipe") disk.wipe();
      else world.note(name, fault === "bit rot" ? `a bit flipped in ${disk.rot()}` : `zeros from ${disk.zeroLog()}`);
    }
    if (world.random.chance(0.7)) return restart;
    // Cut off from the sound hosts, they have only their own disks to go by.
    restart();
    return world.network.part(idsOf(victims), idsOf(world.members.filter((other) => !victims.includes(other))));
  }

  /** The same fault at the same position, so that the victims agree with each other. */
  private spoilDeliveries(host: SimHost): Undo {
    const { world } = this;
    const { random, members, network, tainted } = world;
    const needed = host.kernel?.watch.noticesNeeded ?? 0;
    const victims = this.take(host, Math.min(needed - 1, members.length - needed) - tainted.size);
    if (victims.length === 0) return undefined;
    const kind = random.pick(DELIVERY_FAULTS);
    const position = Math.max(...members.map(({ kernel }) => kernel?.order.state.log.last ?? 0)) + 1;
    const isLagging = random.chance(0.6);
    const at = position + (isLagging ? random.below(8) : 0);
    for (const victim of victims) world.spoilDelivery(victim, kind, at);
    // A host that catches up delivers much before it hears that its checksum differs.
    const others = members.filter((other) => !victims.includes(other));
    return isLagging ? network.part(idsOf(others), idsOf(victims), "one way") : () => {};
  }

  /** A host helps to elect a new sequencer, loses its disk, and comes back to the old one, which knows of no election. */
  private forgetVote(): Undo {
    const { world, nemesis } = this;
    const { network, random, scheduler, sequencer: old, membership } = world;
    if (!old || !membership || membership.voters.length < 3) return undefined;
    const followers = random.shuffled(membership.voters.filter((id) => id !== old.self.id));
    const side = [old.self.id, ...followers.slice(0, ((followers.length + 1) >> 1) - 1)];
    const rest = idsOf(world.members).filter((id) => !side.includes(id));
    let mend = network.part(side, rest);
    old.freeze();
    const end = nemesis.keepUp("cut host", [old], 1200, () => {
      old.thaw();
      mend();
    });
    const untilMs = scheduler.nowMs + 500;
    const strike = (sequencer: SimHost): boolean => {
      const voter = world.members.find((host) => host !== sequencer && rest.includes(host.self.id));
      if (!voter || this.take(voter, 1).length === 0) return false;
      const restart = nemesis.down([voter], false);
      voter.disk.wipe();
      mend();
      const winners = rest.filter((id) => id !== voter.self.id);
      mend = network.part([...side, voter.self.id], winners);
      restart();
      old.thaw();
      return true;
    };
    const watch = (): void => {
      const { sequencer } = world;
      if (!nemesis.isActive || scheduler.nowMs > untilMs) end?.();
      else if (sequencer === old || !sequencer?.kernel?.order.leading?.established) scheduler.after(5, watch);
      else if (!strike(sequencer)) end?.();
    };
    watch();
    return () => {};
  }

  /** Every host loses another entry, of which all the others have a sound copy. */
  private scatterRot(): Undo {
    const { config, members, random, membership } = this.world;
    const mayStrike = this.nemesis.isMembershipSettled && this.count === 0 && members.every(({ kernel }) => kernel);
    if (!mayStrike || config.durability === "memory" || (membership?.voters.length ?? 0) < 2) return undefined;
    for (const host of members) this.damaged.add(host);
    const restart = this.nemesis.down(members, true);
    const disks = members.map(({ disk, self }) => {
      const files = disk.read();
      const identity = { clusterId: config.id, hostId: self.id, founding: foundingMembership([]) };
      return { disk, files, log: recover(files, identity, silentLog).log };
    });
    const first = Math.max(...disks.map(({ log }) => log.base.position)) + 1;
    const common: number[] = [];
    for (let at = first; disks.every(({ log }) => at <= log.last && log.termAt(at) === disks[0]?.log.termAt(at)); at++)
      common.push(at);
    const positions = random.shuffled(common);
    for (const { disk, files, log } of disks.slice(0, positions.length)) {
      // The entry is a view of its file's bytes.
      const { message } = log.entry(positions.pop() as number);
      flipBit(random, Buffer.from(message.buffer, message.byteOffset - HEADER_BYTES, HEADER_BYTES + message.length));
      for (const [name, bytes] of files) disk.write(name, bytes);
    }
    return restart;
  }
}

export const idsOf = (hosts: readonly SimHost[]): number[] => hosts.map(({ self }) => self.id);
