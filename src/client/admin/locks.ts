import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { type HostLocks, mergeLocks } from "../../locks/shares.js";
import type { LocksReport } from "../../locks/table/report.js";
import { credentialsFor } from "../connection.js";
import { tlsDial } from "../tls.js";
import { askOnce } from "./kernel-link.js";
import { STATUS_TIMEOUT_MS, survey } from "./status.js";

/** As the host that is furthest on has them. It waits for no quorum. */
export async function listLocks(loaded: LoadedConfig, timeoutMs = STATUS_TIMEOUT_MS): Promise<LocksReport> {
  const dial = tlsDial(credentialsFor(loaded, "client"));
  const answers = await survey(dial, loaded.config.hosts, timeoutMs);
  const up = answers
    .filter(({ report }) => report)
    .sort((a, b) => (b.report?.position ?? 0) - (a.report?.position ?? 0));
  if (up.length === 0)
    throw new IdpsError("UNAVAILABLE", 'No host answers. Start each with "idps kernel --host NAME".');
  const asked = loaded.config.locks.length > 0 ? up : up.slice(0, 1);
  const reports = await Promise.all(
    asked.map(({ host }) => askOnce(dial, host, { op: "locks" }, Math.max(timeoutMs, 5000))),
  );
  return mergeLocks(reports as HostLocks[]);
}
