// The users' test kit: `simulate()`, and the Simulation that it gives.
import { fileURLToPath } from "node:url";
import { deployThrough } from "../../client/admin/deploy.js";
import { Cluster, checkLease } from "../../client/cluster.js";
import type { Connection } from "../../client/connection/connection.js";
import { checkWaitOptions } from "../../client/connection/wait-options.js";
import { LAN_NAMES, type LanName } from "../../core/cluster.js";
import { IdpsError } from "../../core/errors.js";
import { checkDelay } from "../../objects/call-format.js";
import { bundleFile, type MappedBundle } from "../../objects/deploy/bundle.js";
import { EPOCH_MS, type SimHost } from "../world/host.js";
import { type LogLine, World } from "../world/world.js";
import { Driver } from "./driver.js";

const MAX_HOSTS = 16;
const RESTART_MS = 30_000;

export interface SimulateOptions {
  /** A file of classes to deploy. */
  readonly deploy?: string | URL | undefined;
  /** Default: 3. They are named h1, h2 and so on. */
  readonly hosts?: number | undefined;
  /** Equal seeds give equal runs. Default: 1. */
  readonly seed?: number | undefined;
  /** What the hosts' clocks show at the start. Default: the start of 2030, in UTC. */
  readonly now?: Date | string | number | undefined;
}

/** A cluster inside this process: the real kernels and client, on simulated time, LANs and disks. */
export class Simulation implements AsyncDisposable {
  /** A client, as `connect()` gives. */
  cluster!: Cluster;
  /** What the kernels have logged. What objects print has a `console` field, and an error its `places` in your files. */
  readonly logs: (LogLine & { readonly places?: string[] })[] = [];
  readonly #world: World;
  readonly #driver: Driver;
  readonly #cables = new Map<Cluster, { isCut: boolean }>();
  #operator!: Connection;
  #isClosed = false;
  #bundle: MappedBundle | undefined;

  private constructor(seed: number, voters: number, startMs: number) {
    const onLog = (line: LogLine): void => {
      const { frames } = line.fields;
      this.logs.push(typeof frames === "string" ? { ...line, places: this.#bundle?.places(frames) ?? [] } : line);
    };
    this.#world = new World({ seed, voters, onLog });
    this.#driver = new Driver(this.#world);
    for (const host of this.#world.hosts) host.wallOffsetMs = startMs - EPOCH_MS;
  }

  /** @internal Use `simulate`. */
  static async start({ deploy, hosts = 3, seed = 1, now = EPOCH_MS }: SimulateOptions): Promise<Simulation> {
    const startMs = new Date(now).getTime();
    if (!(Number.isInteger(hosts) && hosts >= 1 && hosts <= MAX_HOSTS))
      throw new IdpsError("BAD_INPUT", `hosts must be a whole number from 1 to ${MAX_HOSTS}.`);
    if (!Number.isSafeInteger(seed)) throw new IdpsError("BAD_INPUT", "seed must be a whole number.");
    if (!(startMs > 0)) throw new IdpsError("BAD_INPUT", 'now must be a date after 1970, such as "2030-03-31T00:00Z".');
    const simulation = new Simulation(seed, hosts, startMs);
    simulation.#world.startAll();
    simulation.#operator = await simulation.#driver.connect();
    simulation.cluster = await simulation.connect();
    if (deploy !== undefined) await simulation.deploy(deploy);
    return simulation;
  }

  get hosts(): string[] {
    return this.#world.hosts.map(({ name }) => name);
  }

  /** The hosts whose kernels run. */
  get running(): string[] {
    return this.#world.hosts.filter(({ kernel }) => kernel).map(({ name }) => name);
  }

  /** Undefined during an election. */
  get sequencer(): string | undefined {
    return this.#world.sequencer?.name;
  }

  get now(): Date {
    return new Date(EPOCH_MS + this.#world.scheduler.nowMs + (this.#world.hosts[0]?.wallOffsetMs ?? 0));
  }

  /** Another client, such as one for a service that is to fail. */
  async connect({ leaseMs, timeoutMs }: { leaseMs?: number; timeoutMs?: number } = {}): Promise<Cluster> {
    this.#checkOpen();
    checkWaitOptions({ timeoutMs });
    checkLease(leaseMs);
    const cable = { isCut: false };
    const cluster = new Cluster(await this.#driver.connect({ leaseMs, timeoutMs }, () => cable.isCut));
    this.#cables.set(cluster, cable);
    return cluster;
  }

  /** As `idps deploy`. */
  async deploy(file: string | URL): Promise<void> {
    if (typeof file !== "string" && !(file instanceof URL))
      throw new IdpsError("BAD_INPUT", 'Deploy takes the path or URL of one file, such as "bank.ts".');
    this.#bundle = await this.#driver.hold(bundleFile(file instanceof URL ? fileURLToPath(file) : file));
    await deployThrough(this.#operator, this.#bundle);
  }

  /** Lets time pass. Spells in which nothing is due are skipped, so a month costs little more than its timers. */
  async advance(spanMs: number): Promise<void> {
    this.#checkOpen();
    await this.#driver.passTime(checkDelay("the time to advance", spanMs));
  }

  /** Time has stopped for good, so a wait would never end. */
  #checkOpen(): void {
    if (this.#isClosed) throw new IdpsError("CLOSED", "The simulation is closed. Call simulate() again.");
  }

  #host(name: string | undefined): SimHost {
    const host = this.#world.hosts.find((each) => each.name === name);
    if (host) return host;
    throw new IdpsError(
      "BAD_INPUT",
      `There is no host ${JSON.stringify(name)}. The hosts are ${this.hosts.join(", ")}.`,
    );
  }

  /** The host loses power, and with it what it had not written. With no name, all do. */
  kill(...names: [] | [string | undefined]): void {
    for (const host of names.length > 0 ? [this.#host(names[0])] : this.#world.hosts) host.crash(true);
  }

  /** Starts the host, or with no name all that are down, and waits until they serve or 30 s have passed. */
  async restart(name?: string): Promise<void> {
    this.#checkOpen();
    const world = this.#world;
    const hosts = name === undefined ? world.hosts : [this.#host(name)];
    const untilMs = world.scheduler.nowMs + RESTART_MS;
    for (const host of hosts) host.start();
    await this.#driver.until(() => hosts.every((host) => world.isUp(host)) || world.scheduler.nowMs > untilMs);
  }

  cutLan(lan: LanName): void {
    if (!LAN_NAMES.includes(lan)) throw new IdpsError("BAD_INPUT", 'The LANs are "a" and "b".');
    this.#world.network.cutLan(LAN_NAMES.indexOf(lan), true);
  }

  /** Pulls both cables of a host, or of a client from `connect`. */
  isolate(which: string | Cluster): void {
    const cable = typeof which === "object" ? this.#cables.get(which) : undefined;
    if (cable) cable.isCut = true;
    else this.#world.network.cutHost("all", this.#host(which as string).self.id, true);
  }

  /** Every output of the host's replicas is wrong. */
  wrongResults(name: string): void {
    this.#host(name).kernel?.inject({ kind: "wrong-result" });
  }

  /** Flips a bit in the next message that the host delivers, so that it fail-stops. */
  corruptDelivery(name: string): void {
    this.#world.spoilDelivery(this.#host(name), "corrupt-delivery");
  }

  /** Mends every cable and wrong replica. It starts no host. */
  heal(): void {
    this.#world.network.heal();
    for (const cable of this.#cables.values()) cable.isCut = false;
    for (const { kernel } of this.#world.hosts) kernel?.inject({ kind: "heal" });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#cables.keys()].map((cluster) => cluster.close()));
    await this.#driver.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export async function simulate(options: SimulateOptions = {}): Promise<Simulation> {
  if (typeof options !== "object" || options === null || options instanceof URL)
    throw new IdpsError("BAD_INPUT", 'simulate takes an object, as in simulate({ deploy: "bank.ts" }).');
  return Simulation.start(options);
}
