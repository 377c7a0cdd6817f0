import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import { LocalCluster, type LocalClusterOptions } from "../../cli/local/cluster.js";
import { deploy } from "../../client/admin/deploy.js";
import { LAN_NAMES, type LanName } from "../../core/cluster.js";
import { type Cluster, type ConnectOptions, connect } from "../../index.js";
import type { HostReport, MemberReport } from "../../protocol/admin.js";
import { workloadBundle } from "../../sim/workloads/calls.js";
import { Lab } from "./lab.js";
import { Load, type LoadOptions } from "./load.js";
import { until } from "./until.js";

const PATIENCE_MS = 60_000;
const LOG_LINES_SHOWN = 30;

export interface SiteOptions extends Pick<LocalClusterOptions, "mode" | "timing" | "observers" | "wrap" | "settings"> {
  /** Default: 3. */
  readonly hosts?: number;
  /** The machine that a host runs on. Default: the one with its name. */
  readonly machineOf?: (name: string) => string;
}

export const hostNames = (count: number): string[] => Array.from({ length: count }, (_, index) => `h${index + 1}`);

/** Makes a kernel's command line load a module of preload/ first. */
export function preloading(module: string, [node = "", ...rest]: readonly string[]): string[] {
  return [node, "--import", fileURLToPath(new URL(`preload/${module}.mjs`, import.meta.url)), ...rest];
}

/** A lab that goes when the test ends. */
export async function openLab(machines: readonly string[]): Promise<Lab> {
  const lab = await Lab.create(machines);
  onTestFinished(() => lab.close());
  return lab;
}

/** A cluster in a lab, with its clients, for the length of one test. */
export class Site {
  private readonly clients: Cluster[] = [];
  private readonly loads: Load[] = [];

  private constructor(
    readonly lab: Lab,
    readonly kernels: LocalCluster,
  ) {}

  /** Starts nothing yet. */
  static async create(options: SiteOptions = {}, sharedLab?: Lab): Promise<Site> {
    const { machineOf = (name) => name, wrap = (_, argv) => argv } = options;
    const names = hostNames(options.hosts ?? 3);
    const lab = sharedLab ?? (await openLab(names));
    const kernels = await LocalCluster.create({
      ...options,
      hosts: names.map((name) => lab.hostSpec(name, machineOf(name))),
      port: 7400,
      wrap: (name, argv) => lab.on(machineOf(name), wrap(name, argv)),
    });
    const site = new Site(lab, kernels);
    onTestFinished(({ task }) => site.close(task.result?.state === "fail"));
    return site;
  }

  static async start(options: SiteOptions = {}, sharedLab?: Lab): Promise<Site> {
    const site = await Site.create(options, sharedLab);
    await site.boot();
    return site;
  }

  get names(): string[] {
    return this.kernels.names;
  }

  /** Starts every kernel, and deploys the workload. */
  async boot(): Promise<void> {
    this.kernels.startAll();
    await this.kernels.waitUntilUp(this.names, PATIENCE_MS);
    await deploy(this.kernels.loaded, workloadBundle(), PATIENCE_MS);
  }

  others(...names: string[]): string[] {
    return this.names.filter((name) => !names.includes(name));
  }

  async roles(): Promise<{ sequencer: string; follower: string; term: number }> {
    const sequencer = await this.kernels.sequencer();
    return { sequencer, follower: this.others(sequencer)[0] as string, term: (await this.report(sequencer)).term };
  }

  async connect(options: ConnectOptions = {}): Promise<Cluster> {
    const client = await connect({ config: this.kernels.loaded.path, timeoutMs: PATIENCE_MS, ...options });
    this.clients.push(client);
    return client;
  }

  /** Load that is under way. Default: a client at each host. */
  async load(options: LoadOptions = {}, clients?: readonly Cluster[]): Promise<Load> {
    const load = new Load(clients ?? (await Promise.all(this.names.map((host) => this.connect({ host })))), options);
    this.loads.push(load);
    await load.progress(5);
    return load;
  }

  report(name: string): Promise<HostReport> {
    return this.kernels.report(name, PATIENCE_MS);
  }

  reports(names: readonly string[] = this.names): Promise<HostReport[]> {
    return Promise.all(names.map((name) => this.report(name)));
  }

  /** What one host thinks of another. */
  async view(observer: string, subject: string): Promise<MemberReport | undefined> {
    return (await this.report(observer)).members.find(({ name }) => name === subject);
  }

  /** The sum of a counter over some hosts. */
  async counter(counter: string, names: readonly string[] = this.names): Promise<number> {
    return (await this.reports(names)).reduce((sum, { counters }) => sum + (counters[counter] ?? Number.NaN), 0);
  }

  /** Waits until every host uses these LANs, and finds its links to all others sound there. */
  untilSound(lans: readonly LanName[] = LAN_NAMES): Promise<void> {
    const isSound = ({ name, lans: own, members }: HostReport, lan: LanName): boolean =>
      own[lan] === "up" && members.every((peer) => peer.name === name || (peer.alive && peer.links[lan] === "up"));
    return until(`every link on LAN ${lans.join(" and ")} is up`, async () =>
      (await this.reports()).every((report) => lans.every((lan) => isSound(report, lan))),
    );
  }

  /** Shows that calls go on, that their history is right, and that all hosts end up with the same log. */
  async verify(load: Load): Promise<void> {
    expect(
      this.names.filter((name) => !this.kernels.isRunning(name)),
      "hosts that stopped",
    ).toEqual([]);
    await load.progress();
    await load.check();
    await until("all hosts are up at one position, with one checksum", async () => {
      const reports = await this.reports();
      const stamps = new Set(reports.map(({ position, checksum }) => `${position} ${checksum}`));
      return stamps.size === 1 && reports.every(({ state }) => state === "up");
    });
    expect((await this.reports()).flatMap(({ outvoted }) => outvoted)).toEqual([]);
  }

  /** As `verify`, and no call has failed, and there has been no election since `term`. */
  async verifyUndisturbed(load: Load, term: number): Promise<void> {
    await this.verify(load);
    expect(load.errors).toEqual([]);
    expect((await this.reports()).map((report) => report.term)).toEqual(this.names.map(() => term));
  }

  private async close(failed: boolean): Promise<void> {
    if (failed) await this.explain();
    const stopped = this.loads.map((load) => load.stop());
    await Promise.all([...stopped, ...this.clients.map((client) => client.close())]);
    await this.kernels.close();
  }

  private async explain(): Promise<void> {
    for (const name of this.names) {
      const report = await this.kernels.report(name).then(JSON.stringify, String);
      const tail = this.kernels.log(name).split("\n").slice(-LOG_LINES_SHOWN).join("\n");
      console.error(`${name}: ${report}\n${tail}`);
    }
  }
}
