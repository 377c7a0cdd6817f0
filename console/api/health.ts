import type { ServerResponse } from "node:http";
import { isReady } from "../../client/admin/status.js";
import type { HostReport } from "../../protocol/admin.js";
import { sendJson } from "../http/replies.js";

// These need no token, so they tell nothing but a word.

const FRESH_MS = 250;

/** Undefined if the kernel does not answer. */
type Probe = () => Promise<HostReport | undefined>;

/** Anyone may probe, at any rate, so all share one report for a moment. */
export function sharedProbe(ask: () => Promise<HostReport>): Probe {
  let latest: ReturnType<Probe> | undefined;
  let staleMs = 0;
  return () => {
    if (latest && performance.now() < staleMs) return latest;
    staleMs = Infinity;
    latest = ask()
      .catch(() => undefined)
      .finally(() => {
        staleMs = performance.now() + FRESH_MS;
      });
    return latest;
  };
}

export async function health(probe: Probe, response: ServerResponse): Promise<void> {
  const report = await probe();
  sendJson(response, report ? 200 : 503, { status: report ? "alive" : "stalled" });
}

export async function readiness(probe: Probe, response: ServerResponse): Promise<void> {
  const report = await probe();
  if (report && isReady(report)) sendJson(response, 200, { status: "ready" });
  else sendJson(response, 503, { status: !report ? "stalled" : report.state === "up" ? "no-quorum" : "joining" });
}
