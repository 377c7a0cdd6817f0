// Asks kernels for reports over links that it keeps, since a handshake costs a kernel more than a report does.
import { KernelLink } from "../../client/admin/kernel-link.js";
import { credentialsFor, type Dial, tlsDial } from "../../client/transport/dial.js";
import type { HostInfo } from "../../core/cluster.js";
import type { LoadedConfig } from "../../core/config/index.js";
import type { HostLocks } from "../../locks/report.js";
import type { ActivityReport, HostReport, ObjectReport } from "../../protocol/admin.js";

const ASK_MS = 2000;

interface Reports {
  readonly status: HostReport;
  readonly insight: ActivityReport;
  readonly objects: readonly ObjectReport[];
  readonly locks: HostLocks;
}

export class KernelReports {
  private readonly dial: Dial;
  private readonly links = new Map<number, KernelLink>();
  private readonly queues = new Map<number, Promise<unknown>>();
  private readonly asked = new Map<string, Promise<unknown>>();

  constructor(loaded: LoadedConfig) {
    this.dial = tlsDial(credentialsFor(loaded, "client"));
  }

  /** Those who ask for the same at once share the answer, so a kernel has one request at a time however many look. */
  ask<Op extends keyof Reports>(host: HostInfo, op: Op): Promise<Reports[Op]> {
    const name = `${host.id} ${op}`;
    let answer = this.asked.get(name);
    if (!answer) {
      const send = (): Promise<unknown> => this.send(host, op).finally(() => this.asked.delete(name));
      answer = (this.queues.get(host.id) ?? Promise.resolve()).then(send, send);
      this.asked.set(name, answer);
      this.queues.set(host.id, answer);
    }
    return answer as Promise<Reports[Op]>;
  }

  private async send(host: HostInfo, op: keyof Reports): Promise<unknown> {
    const kept = this.links.get(host.id);
    const link = kept ?? (await KernelLink.open(this.dial, host, ASK_MS));
    this.links.set(host.id, link);
    try {
      return await link.ask({ op }, ASK_MS);
    } catch (error) {
      link.close();
      this.links.delete(host.id);
      if (!kept) throw error;
      // The old link may be on a LAN that has been cut, or to a kernel that has been started again.
      return this.send(host, op);
    }
  }
}

/** Callers share the answer that is on its way, and then for `freshMs` more. */
export function cached<T>(ask: () => Promise<T>, freshMs: number): () => Promise<T> {
  let latest: Promise<T> | undefined;
  let staleMs = 0;
  return () => {
    if (latest && performance.now() < staleMs) return latest;
    staleMs = Infinity;
    latest = ask().finally(() => {
      staleMs = performance.now() + freshMs;
    });
    return latest;
  };
}
