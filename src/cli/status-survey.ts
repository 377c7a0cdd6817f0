import { type ClusterStatus, type HostStatus, STATUS_TIMEOUT_MS, summarise, survey } from "../client/admin/status.js";
import { credentialsFor } from "../client/connection.js";
import { tlsDial } from "../client/tls.js";
import type { LoadedConfig } from "../core/config/index.js";
import type { HostWarning } from "../core/warning.js";

interface Troubles {
  readonly warnings: readonly HostWarning[];
  /** It runs, but gives no report until its disk can be written. */
  readonly waitsForDisk: boolean;
}

export interface StatusWithWarnings extends ClusterStatus {
  readonly hosts: readonly (HostStatus & Troubles)[];
}

export async function statusWithWarnings(
  loaded: LoadedConfig,
  timeoutMs = STATUS_TIMEOUT_MS,
): Promise<StatusWithWarnings> {
  const answers = await survey(tlsDial(credentialsFor(loaded, "client")), loaded.config.hosts, timeoutMs);
  const status = summarise(answers);
  const hosts = status.hosts.map((host, index) => ({
    ...host,
    warnings: answers[index]?.report?.warnings ?? [],
    waitsForDisk: answers[index]?.error?.code === "IO",
  }));
  return { ...status, hosts };
}
