import { setTimeout as sleep } from "node:timers/promises";
import type { HostReport } from "../../kernel/serve/admin-types.js";
import type { LocalCluster } from "../local-cluster.js";

const POLL_MS = 100;

export interface HostRow {
  readonly name: string;
  readonly state: string;
  /** Absent while the host does not answer. */
  readonly report?: HostReport | undefined;
}

/** Asks for the cluster's status again and again, and keeps the latest. */
export class Monitor {
  hosts: readonly HostRow[];
  private stopped = false;

  constructor(private readonly cluster: LocalCluster) {
    this.hosts = cluster.names.map((name) => ({ name, state: "down" }));
    void this.poll();
  }

  get reports(): HostReport[] {
    return this.hosts.flatMap(({ report }) => report ?? []);
  }

  stop(): void {
    this.stopped = true;
  }

  private async poll(): Promise<void> {
    while (!this.stopped) {
      this.hosts = await Promise.all(
        this.cluster.names.map((name) =>
          this.cluster.report(name).then(
            (report) => ({ name, state: report.state, report }),
            () => ({ name, state: "down" }),
          ),
        ),
      );
      await sleep(POLL_MS);
    }
  }
}
