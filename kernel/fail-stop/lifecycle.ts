// Every way in which a kernel comes to stop: a fail-stop, a shutdown, its removal, or a refusal by its peers.
import type { HostInfo } from "../../core/cluster.js";
import type { HostWarning } from "../../core/warning.js";
import type { PeerRefusal } from "../../lan/types.js";
import type { Stop } from "../options.js";
import { memberOf, wasRemoved } from "../order/membership.js";
import type { Uses } from "../parts.js";
import type { ChecksumWatch, FailStopCause } from "./checksum-watch.js";

export class Lifecycle {
  /** Asked to shut down, and handing over first. */
  private leavingUntilMs: number | undefined;
  private handingOver = false;
  private readonly refusals = new Map<number, string>();
  private stop: Stop | undefined;
  private state: "running" | "writing" | "written" | "stopped" = "running";

  constructor(
    private readonly host: Uses<"clock" | "config" | "ledger" | "nameOf" | "order" | "self" | "store">,
    private readonly watch: ChecksumWatch,
    private readonly onStop: (stop: Stop) => void,
  ) {}

  get leaving(): boolean {
    return this.leavingUntilMs !== undefined;
  }

  /** From here on the kernel takes no input and answers nobody. */
  get stopping(): boolean {
    return this.stop !== undefined;
  }

  shutDown(): void {
    const { clock, config } = this.host;
    this.leavingUntilMs ??= clock.steadyMs + 8 * config.timing.electionMs;
  }

  failStop({ accusers, position, what }: FailStopCause): void {
    const names = accusers.map((id) => this.host.nameOf(id)).join(", ");
    const message =
      `${this.host.self.name} fail-stopped: accused by ${names} at position ${position}, where ${what}. ` +
      "Start it again and it will take state that a quorum vouches for. If this comes back, check the machine's memory.";
    if (!this.stop) this.host.store.persist({ failStopped: true });
    this.stop ??= { kind: "fail-stop", message };
  }

  onMembership(): void {
    if (wasRemoved(this.host.ledger.membership, this.host.self.id)) this.removed();
  }

  private removed(): void {
    const message = `${this.host.self.name} was removed from the cluster. To bring the machine back, add it as a new host with an empty data folder.`;
    this.stop ??= { kind: "removed", message };
  }

  onRefused(from: HostInfo, { kind, reason }: PeerRefusal): void {
    if (kind === "objection") this.removed();
    else if (kind === "twin") this.stop ??= { kind: "refused", message: `${from.name} refused this kernel: ${reason}` };
    // With different settings either side may be the wrong one, so both stay up, apart, and say so.
    else this.refusals.set(from.id, `${from.name} refuses to work with ${this.host.self.name}: ${reason}.`);
  }

  /** The host has been let in, and so has the same settings. */
  onBoot(host: number): void {
    this.refusals.delete(host);
  }

  get warnings(): HostWarning[] {
    const mend = "Give all hosts the same release of idps and the same file, and restart them all.";
    const listed = [...this.refusals].filter(([id]) => memberOf(this.host.order.membership, id));
    return listed.map(([, problem]) => ({ level: "fault", check: "kernel", problem, mend }));
  }

  onForeignHistory(member: number): void {
    const message =
      `The cluster that ${this.host.nameOf(member)} is in was founded anew, without the history in this host's data folder. ` +
      "To join it, move that folder away. To keep the old history instead, stop the other hosts, move their folders away, and start all hosts again.";
    this.stop ??= { kind: "refused", message };
  }

  flush(): void {
    if (this.leavingUntilMs !== undefined && !this.stop) this.leave(this.leavingUntilMs);
    if (!this.stop) return;
    // A second kernel of one host, once refused, must not speak for the first.
    if (this.stop.kind !== "refused") this.watch.sayFarewell(this.stop.kind === "fail-stop");
    if (this.state === "running") {
      this.state = "writing";
      this.host.store.afterSync(() => {
        this.state = "written";
      });
    } else if (this.state === "written") {
      this.state = "stopped";
      this.onStop(this.stop);
    }
  }

  /** Stays until the next sequencer is there, since this host's vote may be needed to elect it. */
  private leave(untilMs: number): void {
    const { order, clock, self } = this.host;
    const { leading } = order;
    const hasSuccessor = order.membership.voters.some(
      (id) => id !== self.id && leading?.isActive(id) && !this.watch.isOut(id),
    );
    if (hasSuccessor) {
      leading?.handOver();
      this.handingOver = true;
    }
    const waiting = hasSuccessor || (this.handingOver && order.sequencer === 0);
    if (!waiting || clock.steadyMs > untilMs) this.stop ??= { kind: "shutdown", message: `${self.name} has shut down` };
  }
}
