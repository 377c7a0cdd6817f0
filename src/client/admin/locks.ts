import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import type { LocksReport } from "../../locks/table/report.js";
import { credentialsFor } from "../connection.js";
import { tlsDial } from "../tls.js";
import { askOnce } from "./kernel-link.js";
import { STATUS_TIMEOUT_MS, survey } from "./status.js";

/** As the host that is furthest on has them. It waits for no quorum. */
export async function listLocks(loaded: LoadedConfig, timeoutMs = STATUS_TIMEOUT_MS): Promise<LocksReport> {
  const dial = tlsDial(credentialsFor(loaded, "client"));
  const answers = await survey(dial, loaded.config.hosts, timeoutMs);
  const [best] = answers.toSorted((a, b) => (b.report?.position ?? -1) - (a.report?.position ?? -1));
  if (!best?.report) throw new IdpsError("UNAVAILABLE", 'No host answers. Start each with "idps kernel --host NAME".');
  return (await askOnce(dial, best.host, { op: "locks" }, Math.max(timeoutMs, 5000))) as LocksReport;
}
