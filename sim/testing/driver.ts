// Lets code with promises run against a World. Virtual time passes only while something waits for the cluster, and
// stops whenever a client may have settled a promise, until all that follows from that has run.
import { setImmediate } from "node:timers";
import { Connection, type ConnectionOptions } from "../../client/connection/connection.js";
// Loaded ahead, or virtual time would pass while `cluster.group` reads it from the disk.
import "../../client/group/group.js";
import type { Platform } from "../../client/connection/platform.js";
import { simDial } from "../world/connections.js";
import { SimPeer, SimPeers } from "../world/peer-network.js";
import { simPlatform } from "../world/platform.js";
import type { World } from "../world/world.js";
import { activity, isServing, skip, skippableMs, UNSKIPPED_MS } from "./skipping.js";

/** So that a test's own time-out can still fire. */
const LONGEST_RUN_MS = 500;
/** After this long with no call and no fault in sight, nothing happens until a timer is due. */
const QUIET_MS = 25;

export class Driver {
  /** Each with the test of whether its cable is pulled. */
  private readonly connections = new Map<Connection, () => boolean>();
  private readonly waits = new Set<{ isSo(): boolean; resolve(): void }>();
  private isInterrupted = false;
  private isScheduled = false;
  private isStopped = false;
  private holds = 0;
  private quiet = { activity: -1, sinceMs: 0 };
  private readonly peers: SimPeers;

  constructor(readonly world: World) {
    this.peers = new SimPeers(world.scheduler);
  }

  async connect(options: ConnectionOptions = {}, isCut = () => false): Promise<Connection> {
    const connection = new Connection(this.world.config, this.platform(isCut), options);
    this.connections.set(connection, isCut);
    await connection.opened(undefined);
    return connection;
  }

  /** No client waits by a deadline, and no lease is running out. */
  private get isCalm(): boolean {
    return [...this.connections].every(([{ session, waits }, isCut]) =>
      isCut() ? !this.hasLocks(session.id) : session.pending + waits === 0,
    );
  }

  private hasLocks(session: number): boolean {
    return this.world.sequencer?.kernel?.ledger.directory.owners.has(session) ?? false;
  }

  until(isSo: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      this.waits.add({ isSo, resolve });
      this.kick();
    });
  }

  sleep(delayMs: number): Promise<void> {
    let isOver = false;
    this.world.scheduler.after(delayMs, () => {
      isOver = true;
    });
    return this.until(() => isOver);
  }

  /** Lets time pass, and skips the spells in which nothing is due. */
  async passTime(spanMs: number): Promise<void> {
    const { world } = this;
    const { scheduler } = world;
    let endMs = scheduler.nowMs + spanMs;
    await this.sleep(Math.min(spanMs, UNSKIPPED_MS));
    while (scheduler.nowMs < endMs) {
      const before = activity(world);
      await this.sleep(Math.min(QUIET_MS, endMs - scheduler.nowMs));
      const jumpMs =
        activity(world) === before
          ? Math.floor(Math.min(skippableMs(world, this.isCalm), endMs - scheduler.nowMs - 2 * QUIET_MS))
          : 0;
      if (jumpMs <= 0) continue;
      endMs -= jumpMs;
      skip(world, jumpMs);
    }
  }

  /** Time stands still during real work, whose length would otherwise make equal seeds differ. */
  async hold<T>(work: Promise<T>): Promise<T> {
    this.holds++;
    try {
      return await work;
    } finally {
      this.holds--;
      this.kick();
    }
  }

  async stop(): Promise<void> {
    await Promise.all([...this.connections.keys()].map((connection) => connection.close()));
    this.isStopped = true;
  }

  private platform(isCut: () => boolean): Platform {
    const { world } = this;
    const basics = {
      label: "a test",
      nowMs: () => world.scheduler.nowMs,
      token: () => world.random.u32(),
      dial: simDial(world, world.hosts, isCut),
    };
    const interrupt = (): boolean => {
      this.isInterrupted = true;
      return true;
    };
    const platform = simPlatform(world.scheduler, basics, interrupt);
    return {
      ...platform,
      after: (delayMs, run) => {
        this.kick();
        return platform.after(delayMs, run);
      },
      soon: (run) => {
        this.kick();
        platform.soon(run);
      },
      peers: async () => new SimPeer(this.peers, { isCut, run: (event) => interrupt() && event() }),
      onWork: () => this.kick(),
    };
  }

  private kick(): void {
    if (this.isScheduled || this.isStopped) return;
    this.isScheduled = true;
    setImmediate(() => this.run());
  }

  /** When all that is awaited is an event, nothing but a timer can bring it. */
  private skipIfListening(): void {
    const { world } = this;
    const now = { activity: activity(world), sinceMs: world.scheduler.nowMs };
    if (this.waits.size === 0 && this.isCalm && now.activity === this.quiet.activity) {
      if (now.sinceMs - this.quiet.sinceMs < UNSKIPPED_MS) return;
      const jumpMs = isServing(world) ? 0 : Math.floor(skippableMs(world, true));
      if (jumpMs > 0 && jumpMs < Infinity) skip(world, jumpMs);
    }
    this.quiet = now;
  }

  private run(): void {
    const { scheduler } = this.world;
    this.isScheduled = this.isInterrupted = false;
    if (this.holds > 0) return;
    if (this.waits.size === 0 && ![...this.connections.keys()].some(({ isWaiting }) => isWaiting)) return;
    this.skipIfListening();
    scheduler.runUntil(scheduler.nowMs + LONGEST_RUN_MS, () => {
      for (const wait of this.waits) {
        if (!wait.isSo()) continue;
        this.waits.delete(wait);
        this.isInterrupted = true;
        wait.resolve();
      }
      return this.isInterrupted;
    });
    this.kick();
  }
}
