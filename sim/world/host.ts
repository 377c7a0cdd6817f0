// A simulated machine, which runs the real kernel on a simulated clock, network and disk.
import type { ClusterConfig, HostConfig } from "../../core/cluster.js";
import type { Log } from "../../core/log.js";
import type { Random } from "../../core/random.js";
import { Kernel } from "../../kernel/kernel.js";
import type { Pace, Stop } from "../../kernel/options.js";
import { type OpenRunnerThread, readWork, WorkBatch } from "../../objects/runner-messages.js";
import { SimDisk } from "./disk.js";
import { plainSuite, type SimNetwork, type SimWire } from "./network.js";
import { simThreads } from "./runner-thread.js";
import type { Scheduler, SimClock } from "./scheduler.js";

export const EPOCH_MS = Date.UTC(2030, 0, 1);
const TURN_MS = 0.02;
/** How much a frozen host's sockets hold. */
const BUFFERED_DATAGRAMS = 300;

/** The part of World that hosts and clients use. */
export interface SimContext {
  readonly scheduler: Scheduler;
  readonly random: Random;
  readonly network: SimNetwork;
  readonly config: ClusterConfig;
  readonly pace: Pace;
  hasPromises: boolean;
  loggerFor(name: string): Log;
  newClock(): SimClock;
  /** May strike the host before it has sent what its latest inputs call for. */
  readonly beforeTurn: ((host: SimHost, kernel: Kernel) => void) | undefined;
  afterTurn(host: SimHost, kernel: Kernel): void;
  onStop(host: SimHost, stop: Stop): void;
}

/** A call whose last argument is this gets another on each host: a stand-in for code that is not deterministic. */
export const HOST_DEPENDENT = "host-dependent ?";
const HOST_DEPENDENT_BYTES = Buffer.from(HOST_DEPENDENT);

/** Changes the last byte of the calls that a host's replicas are given. */
class AlteredBatch extends WorkBatch {
  constructor(private readonly host: SimHost) {
    super();
  }

  override call(slot: number, call: number, code: number, timeMs: number, body: Buffer): void {
    const altered = Buffer.from(body);
    const last = altered.length - 1;
    if (body.includes(HOST_DEPENDENT_BYTES)) altered[last] = this.host.self.id;
    else if (this.host.miscomputes) altered[last] = (altered[last] as number) ^ 1;
    super.call(slot, call, code, timeMs, altered);
  }
}

export class SimHost {
  kernel: Kernel | undefined;
  readonly disk: SimDisk;
  wallOffsetMs = 0;
  /** The part of that offset which is idle time that the simulation has passed over. */
  private skippedMs = 0;
  private readonly clock: SimClock;
  /** How long its runner thread takes over a batch. */
  runnerMs = 0.05;
  /** Its replicas' state goes wrong, and not just their outputs. */
  miscomputes = false;
  /** Has never held an entry. */
  isNew = true;
  acceptsLoss = false;
  lastStop: Stop | undefined;
  /** Told when the kernel's process ends, or after a power loss when the machine is back. */
  readonly onReset = new Set<() => void>();
  private wire: SimWire | undefined;
  private frozen: (() => void)[] | undefined;
  private turnDue = false;
  private restUntilMs = 0;

  constructor(
    readonly self: HostConfig,
    private readonly world: SimContext,
  ) {
    this.disk = new SimDisk(world.scheduler, world.random);
    this.clock = world.newClock();
  }

  get name(): string {
    return this.self.name;
  }

  get isFrozen(): boolean {
    return this.frozen !== undefined;
  }

  start(config: ClusterConfig = this.world.config): void {
    if (this.kernel) return;
    const { world, self, disk, clock } = this;
    const { scheduler, random } = world;
    this.reset();
    const input = (action: () => void): void => this.input(kernel, action);
    this.wire = world.network.attach(self, (lan, datagram, source) => {
      if (!this.frozen) {
        if (kernel.receive(clock.nowMs, lan, datagram, source)) this.wake(kernel);
      } else if (this.frozen.length < BUFFERED_DATAGRAMS)
        input(() => kernel.receive(clock.nowMs, lan, datagram, source));
    });
    const kernel: Kernel = new Kernel({
      config,
      self,
      nowMs: clock.nowMs,
      randomBytes: (length) => random.bytes(length),
      wire: this.wire,
      receiveBufferBytes: 1 << 20,
      suite: plainSuite(config.id),
      storage:
        config.durability === "disk"
          ? { files: disk.read(), log: disk.queue(input), checkpoints: disk.queue(input) }
          : undefined,
      openThread: this.runnerThreads(input),
      logger: world.loggerFor(self.name),
      allowFaults: true,
      isNew: this.isNew,
      acceptLoss: this.acceptsLoss,
      pace: world.pace,
      onStop: (stop) =>
        scheduler.after(0, () => {
          if (this.kernel !== kernel) return;
          this.lastStop = stop;
          this.crash();
          world.onStop(this, stop);
        }),
    });
    this.kernel = kernel;
    kernel.clock.skippedMs = this.skippedMs;
    this.turnDue = false;
    const tick = (): void => {
      if (this.kernel !== kernel) return;
      if (!this.frozen && scheduler.nowMs >= this.restUntilMs) this.turn(kernel);
      // The rest may be cut short by a turn in between, though never to less than a tick.
      const restMs = Math.min(config.timing.tickMs, this.frozen ? Infinity : this.restUntilMs - scheduler.nowMs);
      scheduler.after(restMs + 0.1 * random.float(), tick);
    };
    scheduler.after(0, tick);
  }

  private runnerThreads(input: (action: () => void) => void): OpenRunnerThread {
    const { scheduler } = this.world;
    let freeAtMs = 0;
    const open = simThreads((run) => {
      freeAtMs = Math.max(freeAtMs + TURN_MS, scheduler.nowMs + this.runnerMs);
      scheduler.after(freeAtMs - scheduler.nowMs, () => input(run));
    });
    return (events) => {
      const thread = open(events);
      const post = (batch: Buffer): void => {
        const altered = this.miscomputes || batch.includes(HOST_DEPENDENT_BYTES) ? new AlteredBatch(this) : undefined;
        if (altered) readWork(batch, altered);
        thread.post(altered?.writer.finish() ?? batch);
      };
      return { post, close: () => thread.close() };
    };
  }

  /** Runs `action` on behalf of one boot, unless that has ended, and follows it with a turn. */
  input(kernel: Kernel, action: () => void): void {
    if (this.kernel !== kernel) return;
    if (this.frozen) {
      this.frozen.push(action);
      return;
    }
    action();
    this.wake(kernel);
  }

  private wake(kernel: Kernel): void {
    if (this.turnDue) return;
    this.turnDue = true;
    this.world.scheduler.after(TURN_MS, () => {
      if (this.kernel !== kernel) return;
      this.turnDue = false;
      if (!this.frozen) this.turn(kernel);
    });
  }

  private turn(kernel: Kernel): void {
    const { nowMs } = this.world.scheduler;
    this.world.beforeTurn?.(this, kernel);
    if (this.kernel !== kernel || this.frozen) return;
    if (kernel.turn(this.clock.nowMs, EPOCH_MS + nowMs + this.wallOffsetMs)) this.wake(kernel);
    this.restUntilMs = nowMs + kernel.restMs;
    this.isNew &&= kernel.order.state.log.last === 0;
    this.world.afterTurn(this, kernel);
  }

  /** Moves on the clocks that objects see, and not those of the protocols. */
  skip(jumpMs: number): void {
    this.wallOffsetMs += jumpMs;
    this.skippedMs += jumpMs;
    if (this.kernel) this.kernel.clock.skippedMs = this.skippedMs;
  }

  freeze(): void {
    if (this.kernel) this.frozen ??= [];
  }

  thaw(): void {
    const { frozen, kernel } = this;
    this.frozen = undefined;
    if (kernel) for (const action of frozen ?? []) this.input(kernel, action);
  }

  /** A killed process resets its connections. A machine that loses power says nothing. Counts torn writes. */
  crash(powerLoss = false, leavesRubbish = false): number {
    this.kernel?.close();
    this.wire?.detach();
    this.kernel = this.wire = this.frozen = undefined;
    if (!powerLoss) this.reset();
    return this.disk.crash(leavesRubbish);
  }

  private reset(): void {
    for (const listener of [...this.onReset]) listener();
    this.onReset.clear();
  }
}
