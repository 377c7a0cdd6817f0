// Adds and removes hosts as `idps host` does, asking whoever is the sequencer until it is done, and sets coteries.
import { IdpsError } from "../../core/errors.js";
import { addHost, removeHost, setCoterie } from "../../kernel/admin/membership-changes.js";
import type { Kernel } from "../../kernel/kernel.js";
import type { ChangeState } from "../../protocol/admin.js";
import type { SimHost } from "./host.js";
import type { World } from "./world.js";

const POLL_MS = 20;

export class Operator {
  /** The host that is being added or removed. */
  changing: SimHost | undefined;

  constructor(private readonly world: World) {}

  add(role: "voter" | "observer"): SimHost {
    const { world } = this;
    const listed = world.config;
    const host = world.newHost(role);
    const widened = world.config;
    // The file only lists the host once the cluster does.
    world.config = listed;
    this.askUntilDone(host, "add", () => {
      world.config = widened;
      host.start();
    });
    return host;
  }

  /** Adds voters one by one, with no faults about. */
  growTo(count: number): void {
    const { world } = this;
    while (world.hosts.length < count) {
      const host = this.add("voter");
      const isVoter = (): boolean => world.membership?.voters.includes(host.self.id) === true;
      world.until("a new voter", () => isVoter() && world.membership?.outgoing.length === 0 && world.isUp(host));
    }
  }

  remove(host: SimHost): void {
    const { world } = this;
    this.askUntilDone(host, "remove", () => {
      world.config = { ...world.config, hosts: world.config.hosts.filter((other) => other !== host.self) };
    });
  }

  /** Quorums of two hosts or more, none of which is in them all, so that any one may lose its disk. */
  changeCoterie(): void {
    const { random, sequencer } = this.world;
    const voters = sequencer?.kernel?.order.state.log.membership.voters ?? [];
    const [hub = 0, ...rim] = random.shuffled(voters);
    const spokes = rim.slice(0, 2 + random.below(Math.max(1, rim.length - 1)));
    const quorums = spokes.length < 2 || random.chance(0.2) ? undefined : [spokes, ...spokes.map((id) => [hub, id])];
    // The sequencer finishes a change that it has begun, so asking once is enough.
    this.ask((kernel) => setCoterie(kernel, quorums));
  }

  private askUntilDone(host: SimHost, change: "add" | "remove", onDone: () => void): void {
    const { world } = this;
    this.changing = host;
    const request = (kernel: Kernel): ChangeState | undefined => {
      if (change === "add") return addHost(kernel, host.self);
      // A coterie that has lost a host may have another in every quorum.
      if (kernel.order.state.log.membership.coterie) return void setCoterie(kernel, undefined);
      return removeHost(kernel, host.name);
    };
    const poll = (): void => {
      if (this.ask(request) !== "done") return void world.scheduler.after(POLL_MS, poll);
      world.note("operator", `${change} ${host.name}: done`);
      world.count(`host ${change}`);
      this.changing = undefined;
      onDone();
    };
    poll();
  }

  /** Undefined if no sequencer is there to ask, or if it refuses. */
  private ask(request: (kernel: Kernel) => ChangeState | undefined): ChangeState | undefined {
    const { sequencer } = this.world;
    try {
      return sequencer?.kernel && !sequencer.isFrozen ? request(sequencer.kernel) : undefined;
    } catch (error) {
      if (error instanceof IdpsError) return undefined;
      throw error;
    }
  }
}
