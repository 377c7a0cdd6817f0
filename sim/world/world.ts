// A whole simulated cluster in one thread: its hosts, LANs, clients and time. One seed fixes all that happens in it.
import { setImmediate } from "node:timers/promises";
import { type ClusterConfig, type HostConfig, type Role, TIMINGS } from "../../core/cluster.js";
import { type Log, silentLog } from "../../core/log.js";
import { Random } from "../../core/random.js";
import type { Kernel } from "../../kernel/kernel.js";
import type { Stop } from "../../kernel/options.js";
import { DEFAULT_PACE, type Pace } from "../../kernel/options.js";
import type { Membership } from "../../kernel/order/membership.js";
import type { DeliveryFault } from "../../protocol/faults.js";
import { OrderChecker } from "../checks/order.js";
import { Violation } from "../checks/violation.js";
import { type Pending, SimClient } from "./client.js";
import { EPOCH_MS, type SimContext, SimHost } from "./host.js";
import { SimNetwork } from "./network.js";
import { Scheduler, SimClock } from "./scheduler.js";

export interface LogLine {
  readonly host: string;
  readonly level: keyof Log;
  readonly message: string;
  readonly fields: Readonly<Record<string, unknown>>;
}

export interface WorldOptions {
  readonly seed: number;
  readonly voters: number;
  readonly observers?: number;
  readonly lans?: 1 | 2;
  readonly config?: Partial<Omit<ClusterConfig, "hosts" | "lans">>;
  readonly pace?: Partial<Pace>;
  /** Takes each line that a kernel logs, and each fault. */
  readonly trace?: ((line: string) => void) | undefined;
  readonly onLog?: ((line: LogLine) => void) | undefined;
}

/** Ring tokens run a second ahead with each view, and quorum tokens a lease with each restart. */
const AHEAD_MS = 60_000;

export class World implements SimContext {
  readonly scheduler = new Scheduler();
  readonly random: Random;
  readonly network: SimNetwork;
  readonly pace: Pace;
  config: ClusterConfig;
  readonly hosts: SimHost[] = [];
  readonly order = new OrderChecker();
  /** Hosts that were given a delivery fault and have not fail-stopped since. No other host may fail-stop. */
  readonly tainted = new Set<SimHost>();
  /** How often each thing of note has happened, so that a test can show that it reached what it aims at. */
  readonly counts = new Map<string, number>();
  readonly clocks: SimClock[] = [];
  /** Set if at most one wall clock is ever wrong, so that the cluster's time has to be right. */
  hasRightTime = false;
  /** Set when a client may have settled a promise, until what follows from that has run. */
  hasPromises = false;
  /** As the latest sequencer has it. */
  membership: Membership | undefined;
  private membershipTerm = 0;
  /** When the last fault ended. */
  healedMs = Infinity;
  beforeTurn: ((host: SimHost, kernel: Kernel) => void) | undefined;

  constructor(private readonly options: WorldOptions) {
    const { seed, voters, observers = 0, lans = 2 } = options;
    this.random = new Random(seed, Math.floor(seed / 2 ** 32));
    this.network = new SimNetwork(this.scheduler, this.random, lans);
    this.pace = { ...DEFAULT_PACE, ...options.pace };
    this.config = {
      id: "0123456789abcdef",
      mode: "broadcast",
      durability: "disk",
      timing: TIMINGS.fast,
      mtu: 1500,
      callLimitMs: 5000,
      objectMemoryMiB: 1024,
      sessionMs: 30_000,
      leaseMs: 5000,
      locks: [],
      ...options.config,
      lans: Array.from({ length: lans }, (_, lan) => ({ port: 7400 + lan, group: `239.0.0.${lan + 1}` })),
      hosts: [],
    };
    for (let index = 0; index < voters + observers; index++) this.newHost(index < voters ? "voter" : "observer", false);
  }

  /** A machine, listed in the configuration and not started. */
  newHost(role: Role, added = true): SimHost {
    const id = this.hosts.length + 1;
    const addresses = this.config.lans.map((_, lan) => ({ ip: `10.${lan}.0.${id}`, port: 7402 }));
    const self: HostConfig = { id, name: `h${id}`, addresses, role, added };
    this.config = { ...this.config, hosts: [...this.config.hosts, self] };
    const host = new SimHost(self, this);
    this.hosts.push(host);
    return host;
  }

  /** The hosts that the configuration still lists. */
  get members(): SimHost[] {
    return this.hosts.filter(({ self }) => this.config.hosts.includes(self));
  }

  get sequencer(): SimHost | undefined {
    const leaders = this.hosts.filter(({ kernel }) => kernel?.order.leading);
    return leaders.sort((a, b) => (b.kernel?.order.term ?? 0) - (a.kernel?.order.term ?? 0))[0];
  }

  client(preferred?: SimHost, leaseMs?: number, hasPromises?: boolean): SimClient {
    return new SimClient(this, this.hosts, preferred?.self, leaseMs, hasPromises);
  }

  newClock(): SimClock {
    const clock = new SimClock(this.scheduler);
    this.clocks.push(clock);
    return clock;
  }

  checkTime(what: string, timeMs: number): void {
    const aheadMs = Math.round(timeMs - EPOCH_MS - this.scheduler.nowMs);
    if (this.hasRightTime && aheadMs > AHEAD_MS) throw new Violation("right time", `${what} is ${aheadMs} ms ahead`);
  }

  isCalmFor(spanMs: number): boolean {
    return this.scheduler.nowMs - this.healedMs >= spanMs;
  }

  count(what: string, by = 1): void {
    if (by > 0) this.counts.set(what, (this.counts.get(what) ?? 0) + by);
  }

  note(who: string, line: string): void {
    this.options.trace?.(`${this.scheduler.nowMs.toFixed(2).padStart(9)} ms  ${who}: ${line}`);
  }

  loggerFor(name: string): Log {
    const { trace, onLog } = this.options;
    if (!trace && !onLog) return silentLog;
    const at =
      (level: keyof Log): Log["info"] =>
      (fields, message) => {
        if (trace) this.note(name, `${message} ${JSON.stringify(fields)}`);
        onLog?.({ host: name, level, message, fields });
      };
    return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  }

  afterTurn(host: SimHost, kernel: Kernel): void {
    this.order.check(kernel, this.tainted.has(host));
    const { leading, term, state } = kernel.order;
    if (!leading) return;
    this.checkTime("the log's time", state.log.tip.timeMs);
    if (leading.established && term >= this.membershipTerm)
      [this.membership, this.membershipTerm] = [state.log.membership, term];
  }

  onStop(host: SimHost, stop: Stop): void {
    this.note(host.name, stop.message);
    this.count(stop.kind);
    const expected = stop.kind === "fail-stop" ? this.tainted.delete(host) : stop.kind !== "refused";
    if (!expected) throw new Violation("no healthy host stopped", stop.message);
  }

  spoilDelivery(host: SimHost, kind: DeliveryFault, position?: number): void {
    this.tainted.add(host);
    host.kernel?.inject({ kind, position });
  }

  run(forMs: number): void {
    this.scheduler.runUntil(this.scheduler.nowMs + forMs);
  }

  /** Looks every millisecond, and fails if `isSo` has not come true in time. */
  until(what: string, isSo: () => boolean, withinMs = 20_000): void {
    for (const _ of this.milliseconds(what, isSo, withinMs)) this.run(1);
  }

  private *milliseconds(what: string, isSo: () => boolean, withinMs: number): Generator<void> {
    const deadlineMs = this.scheduler.nowMs + withinMs;
    while (!isSo()) {
      if (this.scheduler.nowMs > deadlineMs) throw new Violation("progress", `${what} took over ${withinMs} ms`);
      yield;
    }
  }

  /** As `run`, for clients that have promises. Time stands still while those settle. */
  async play(forMs: number): Promise<void> {
    const { scheduler } = this;
    const endMs = scheduler.nowMs + forMs;
    while (scheduler.runUntil(endMs, () => this.hasPromises)) {
      this.hasPromises = false;
      await setImmediate();
    }
  }

  async playUntil(what: string, isSo: () => boolean, withinMs = 20_000): Promise<void> {
    for (const _ of this.milliseconds(what, isSo, withinMs)) await this.play(1);
  }

  /** Runs until the request ends, and gives its value or throws its error. */
  result(pending: Pending): unknown {
    this.until("a request", () => pending.done, 60_000);
    if (pending.error) throw pending.error;
    return pending.value;
  }

  isUp({ kernel }: SimHost): boolean {
    if (!kernel?.joined || kernel.order.sequencer === 0) return false;
    const { isWhole, log } = kernel.order.state;
    return isWhole && kernel.ledger.position >= log.base.position;
  }

  startAll(): void {
    for (const host of this.members) host.start();
    this.until("starting", () => this.members.every((host) => this.isUp(host)));
  }
}
