// What a scenario is given: the cluster, a client, the transcript, and ways to wait for an effect.
import { setTimeout as sleep } from "node:timers/promises";
import type { Cluster } from "../../../client/cluster.js";
import { packageFile } from "../../../core/package.js";
import type { HostReport } from "../../../protocol/admin.js";
import type { Fault } from "../../../protocol/faults.js";
import { count } from "../../common/output.js";
import type { LocalCluster } from "../../local/cluster.js";
import type { CallMeter } from "../call-meter.js";
import type { StatusMonitor } from "../status-monitor.js";
import type { Books } from "../traffic.js";
import { seconds, type Transcript } from "../transcript.js";

const EVIDENCE_MS = 20_000;
const POLL_MS = 20;
/** Long enough to read a line, and to see the table change. */
const DWELL_MS = 1300;
const REST_MS = 600;

export const example = (path: string): string => packageFile(`examples/${path}`);

export class ScenarioContext {
  private callsBefore = 0;

  constructor(
    readonly cluster: LocalCluster,
    readonly client: Cluster,
    readonly transcript: Transcript,
    private readonly monitor: StatusMonitor,
    private readonly meter: CallMeter,
    private readonly books: Books,
  ) {}

  get reports(): readonly HostReport[] {
    return this.monitor.reports;
  }

  deploy(path: string): Promise<number> {
    return this.cluster.deploy(example(path));
  }

  async faultAll(fault: Fault): Promise<void> {
    await Promise.all(this.cluster.names.map((host) => this.cluster.fault(host, fault)));
  }

  async restart(name: string): Promise<void> {
    this.cluster.start(name);
    await this.cluster.waitUntilUp([name]);
  }

  allReport(test: (report: HostReport) => boolean): boolean {
    return this.reports.length === this.cluster.names.length && this.reports.every(test);
  }

  /** Gives what `look` finds, as soon as it finds anything. */
  async until<T>(what: string, look: () => T | false | undefined): Promise<T> {
    const deadlineMs = performance.now() + EVIDENCE_MS;
    for (;;) {
      if (this.books.badCalls.length > 0) throw new Error("A call went wrong, so the demo ends here.");
      const found = look();
      if (found) return found;
      if (performance.now() > deadlineMs) throw new Error(`Waited ${seconds(EVIDENCE_MS)} in vain for ${what}.`);
      await sleep(POLL_MS);
    }
  }

  /** The sequencer's own report, once another host follows it. */
  sequencer(otherThan?: string): Promise<HostReport> {
    const leads = ({ name, term }: HostReport) =>
      this.reports.filter((report) => report.sequencer === name && report.term === term).length > 1;
    return this.until("a sequencer", () => this.reports.find((report) => report.name !== otherThan && leads(report)));
  }

  async follower(): Promise<string> {
    const { name } = await this.sequencer();
    return this.until("a second host", () => this.cluster.names.findLast((other) => other !== name));
  }

  /** Gives the number of calls that were acknowledged meanwhile, which is never none. */
  async letCallsFlow(durationMs = DWELL_MS): Promise<number> {
    const before = this.meter.total;
    await sleep(durationMs);
    const afterSleep = this.meter.total;
    await this.until("a call to be answered", () => this.meter.total > afterSleep);
    return this.meter.total - before;
  }

  /** Waits for a healthy cluster, then sums up how calls fared since the fault. */
  async recovered(how: string): Promise<void> {
    await this.untilHealthy();
    const calls = count(this.meter.total - this.callsBefore);
    this.transcript.add("good", `${how} ${calls} calls, longest pause ${count(this.meter.lap())} ms.`);
    await this.rest();
  }

  /** Lets calls run for a moment that counts towards no fault. */
  async rest(): Promise<void> {
    await this.letCallsFlow(REST_MS);
    this.meter.lap();
    this.callsBefore = this.meter.total;
  }

  /** Every host is up, has caught up, and hears every other on both LANs. */
  async untilHealthy(): Promise<void> {
    const reached = Math.max(...this.reports.map(({ position }) => position));
    const isHealthy = ({ name, state, position, lans, members, replicas }: HostReport) =>
      state === "up" &&
      position > reached &&
      replicas > 0 &&
      Object.values(lans).every((lan) => lan === "up") &&
      members.every(
        (peer) => peer.name === name || (peer.alive && Object.values(peer.links).every((link) => link === "up")),
      );
    await this.until("the cluster to be whole", () => this.allReport(isHealthy));
  }
}
