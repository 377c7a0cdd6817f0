// Polls each kernel for its report. Connections stay open: a handshake for every poll would slow the kernels.
import { setTimeout as sleep } from "node:timers/promises";
import { KernelLink } from "../../client/admin/kernel-link.js";
import { type ClusterStatus, summarise } from "../../client/admin/status.js";
import { credentialsFor, type Dial, tlsDial } from "../../client/transport/dial.js";
import type { HostInfo } from "../../core/cluster.js";
import type { LoadedConfig } from "../../core/config/index.js";
import type { HostReport } from "../../protocol/admin.js";

const POLL_MS = 100;
const ASK_MS = 1000;

export class StatusMonitor {
  private readonly latest = new Map<string, HostReport>();
  private stopped = false;

  constructor(private readonly loaded: LoadedConfig) {
    const dial = tlsDial(credentialsFor(loaded, "client"));
    for (const host of loaded.config.hosts) void this.follow(dial, host);
  }

  get reports(): HostReport[] {
    return [...this.latest.values()];
  }

  /** As `idps status` would give it. */
  get status(): ClusterStatus {
    return summarise(this.loaded.config.hosts.map((host) => ({ host, report: this.latest.get(host.name) })));
  }

  stop(): void {
    this.stopped = true;
  }

  private async follow(dial: Dial, host: HostInfo): Promise<void> {
    let link: KernelLink | undefined;
    while (!this.stopped) {
      try {
        link ??= await KernelLink.open(dial, host, ASK_MS);
        this.latest.set(host.name, (await link.ask({ op: "status" }, ASK_MS)) as HostReport);
      } catch {
        this.latest.delete(host.name);
        link?.close();
        link = undefined;
      }
      await sleep(POLL_MS);
    }
    link?.close();
  }
}
