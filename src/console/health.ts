import type { ServerResponse } from "node:http";
import type { HostInfo } from "../core/cluster.js";
import type { HostReport } from "../kernel/serve/admin-types.js";
import type { Kernels } from "./kernels.js";
import { sendJson } from "./replies.js";

// These need no token, so they tell nothing but a word.

/** It has caught up and follows a sequencer that it hears. A sequencer without a quorum soon gives up its role. */
export function isReady({ state, sequencer, members }: HostReport): boolean {
  return state === "up" && members.some(({ name, alive }) => name === sequencer && alive);
}

export async function health(kernels: Kernels, self: HostInfo, response: ServerResponse): Promise<void> {
  const report = await kernels.ask(self, "status").catch(() => undefined);
  sendJson(response, report ? 200 : 503, { status: report ? "alive" : "stalled" });
}

export async function readiness(kernels: Kernels, self: HostInfo, response: ServerResponse): Promise<void> {
  const report = await kernels.ask(self, "status").catch(() => undefined);
  if (report && isReady(report)) sendJson(response, 200, { status: "ready" });
  else sendJson(response, 503, { status: !report ? "stalled" : report.state === "up" ? "no-quorum" : "joining" });
}
