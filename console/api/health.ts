// The routes /healthz and /readyz. They need no token, so they answer with one word only.
import type { ServerResponse } from "node:http";
import { isReady } from "../../client/admin/status.js";
import type { HostReport } from "../../protocol/admin.js";
import { sendJson } from "../http/replies.js";
import { cached } from "../overview/kernel-reports.js";

const FRESH_MS = 250;

/** Undefined if the kernel does not answer. */
type Probe = () => Promise<HostReport | undefined>;

/** Anyone may probe, at any rate, so all share one report for a moment. */
export const sharedProbe = (ask: () => Promise<HostReport>): Probe =>
  cached(() => ask().catch(() => undefined), FRESH_MS);

export async function health(probe: Probe, response: ServerResponse): Promise<void> {
  const report = await probe();
  sendJson(response, report ? 200 : 503, { status: report ? "alive" : "stalled" });
}

export async function readiness(probe: Probe, response: ServerResponse): Promise<void> {
  const report = await probe();
  if (report && isReady(report)) sendJson(response, 200, { status: "ready" });
  else sendJson(response, 503, { status: !report ? "stalled" : report.state === "up" ? "no-quorum" : "joining" });
}
