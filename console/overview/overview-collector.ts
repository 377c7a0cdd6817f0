// Gathers what the console shows from all kernels, only when a page asks.
import { gatherLocks } from "../../client/admin/locks.js";
import { type HostAnswer, summarise } from "../../client/admin/status.js";
import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError, messageOf } from "../../core/errors.js";
import { mergeLocks } from "../../locks/report.js";
import { type ActivityReport, LATENCY_BOUNDS_MS, type NewHost } from "../../protocol/admin.js";
import { cached, type KernelReports } from "./kernel-reports.js";
import { hostView, lockView, objectView } from "./rows.js";
import { Timeline } from "./timeline.js";
import type { Overview } from "./view.js";

const FRESH_MS = 400;
const SHOWN_LOCKS = 100;

interface Reading extends HostAnswer {
  readonly activity?: ActivityReport;
}

const unavailable = (error: unknown) => new IdpsError("UNAVAILABLE", messageOf(error));
const idsOf = (hosts: readonly NewHost[]): string => hosts.map(({ id }) => id).join();

const furthestFirst = (readings: readonly Reading[]): Reading[] =>
  readings.filter(({ activity }) => activity).sort((a, b) => (b.report?.position ?? 0) - (a.report?.position ?? 0));

export class OverviewCollector {
  private readonly timeline = new Timeline();
  private hosts: readonly NewHost[];
  /** Hosts that did not answer last time. They are asked on the side, so that a dead one slows down no page. */
  private readonly silent = new Map<number, Reading>();

  constructor(
    private readonly loaded: LoadedConfig,
    private readonly self: NewHost,
    private readonly kernels: KernelReports,
  ) {
    this.hosts = loaded.config.hosts;
  }

  /** However many pages are open, the kernels are asked for one. */
  readonly overview = cached(() => this.gather(), FRESH_MS);

  private async read(host: NewHost): Promise<Reading> {
    try {
      const report = await this.kernels.ask(host, "status");
      // A kernel of an earlier release has none to give.
      const activity = await this.kernels.ask(host, "insight").catch(() => undefined);
      if (activity) this.timeline.add(host.name, activity.boot, activity.incidents, Date.now());
      this.silent.delete(host.id);
      return { host, report, activity };
    } catch (error) {
      const reading = { host, error: unavailable(error) };
      this.silent.set(host.id, reading);
      return reading;
    }
  }

  /** Also learns who the members are. */
  private async readAll(): Promise<Reading[]> {
    const readings = await Promise.all(
      this.hosts.map((host) => {
        const reading = this.read(host);
        return this.silent.get(host.id) ?? reading;
      }),
    );
    const members = furthestFirst(readings)[0]?.report?.members;
    // The file's addresses replace the log's, as they do for kernels.
    if (members?.length)
      this.hosts = members.map((host) => this.loaded.config.hosts.find(({ id }) => id === host.id) ?? host);
    return readings;
  }

  private async gather(): Promise<Overview> {
    const { config } = this.loaded;
    const asked = idsOf(this.hosts);
    const first = await this.readAll();
    const readings = idsOf(this.hosts) === asked ? first : await this.readAll();
    const timeMs = Date.now();
    const status = summarise(readings);
    const up = furthestFirst(readings);
    const [newest] = up;
    const objects = newest ? await this.kernels.ask(newest.host, "objects").catch(() => []) : [];
    const locksOf = ({ host }: Reading) =>
      this.kernels.ask(host, "locks").catch((error) => Promise.reject(unavailable(error)));
    const { locks, count, waits } = await gatherLocks(up, config.locks.length > 0, locksOf).catch(() => mergeLocks([]));
    return {
      self: this.self.name,
      timeMs,
      sequencer: status.sequencer,
      term: status.term,
      hosts: status.hosts.map((host, index) => hostView(config, status, host, readings[index])),
      noticesNeeded: status.noticesNeeded,
      notices: up.flatMap(({ host: { name }, activity }) =>
        (activity?.accused ?? []).map(({ host, position }) => ({ from: name, to: host, position })),
      ),
      latencyBoundsMs: LATENCY_BOUNDS_MS,
      objects: objects
        .map((object) => objectView(status, object, this.timeline.newestFirst, timeMs))
        .sort((a, b) => a.name.localeCompare(b.name)),
      objectCount: status.objects ?? 0,
      locks: locks
        .toSorted((a, b) => Math.sign(b.waiterCount) - Math.sign(a.waiterCount))
        .slice(0, SHOWN_LOCKS)
        .map(lockView),
      lockCount: count,
      waits,
      deadlock: this.timeline.deadlock,
      incidents: this.timeline.newestFirst,
    };
  }
}
