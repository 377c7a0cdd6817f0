// The table of HTTP routes, with the handlers that are too short for a file.
import { injectFault } from "../../client/admin/hosts.js";
import { findHost, type KeyKind } from "../../core/config/index.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { parseFault } from "../../protocol/faults.js";
import { send, sendJson } from "../http/replies.js";
import { type RouteContext, readJson } from "../http/requests.js";
import { KernelReports } from "../overview/kernel-reports.js";
import { OverviewCollector } from "../overview/overview-collector.js";
import type { ConsoleView } from "../overview/view.js";
import type { HttpSetup } from "../supervisor/messages.js";
import { ASSET_PATH, asset } from "./assets.js";
import { call } from "./calls.js";
import { health, readiness, sharedProbe } from "./health.js";
import { SharedSession } from "./shared-session.js";
import { follow } from "./topics.js";

export type Route = { readonly method: "GET" | "POST"; readonly path: RegExp } & (
  | { open(context: RouteContext): Promise<void>; readonly isProbe?: true }
  | { withToken(context: RouteContext, rights: KeyKind): Promise<void> }
);

/** `responses` counts those sent so far, by status. */
export function routesOf(setup: HttpSetup, responses: ReadonlyMap<number, number>): Route[] {
  const { loaded, allowFaults } = setup;
  const self = findHost(loaded.config, setup.hostName);
  const kernels = new KernelReports(loaded);
  const session = new SharedSession(loaded);
  const sessions = { small: session, large: new SharedSession(loaded) };
  const probe = sharedProbe(() => kernels.ask(self, "status"));
  const collector = new OverviewCollector(loaded, self, kernels);

  async function metrics({ response }: RouteContext): Promise<void> {
    const { renderMetrics } = await import("./metrics.js");
    const [report, activity] = [await kernels.ask(self, "status"), await kernels.ask(self, "insight")];
    const { type, text } = await renderMetrics(report, activity, responses);
    send(response, 200, type, text);
  }

  async function overview({ response }: RouteContext, rights: KeyKind): Promise<void> {
    const view: ConsoleView = { ...(await collector.overview()), mayInject: allowFaults && rights === "cluster" };
    sendJson(response, 200, view);
  }

  return [
    { method: "POST", path: /^\/v1\/objects\/([^/]+)\/(.*)\/([^/]+)$/, withToken: (it) => call(sessions, it) },
    { method: "GET", path: /^\/v1\/topics\/(.+)$/, withToken: (it) => follow(session, it) },
    { method: "POST", path: /^\/v1\/hosts\/([^/]+)\/fault$/, withToken: (it, rights) => fault(setup, rights, it) },
    { method: "GET", path: /^\/v1\/overview$/, withToken: overview },
    { method: "GET", path: /^\/metrics$/, withToken: metrics },
    { method: "GET", path: /^\/healthz$/, isProbe: true, open: ({ response }) => health(probe, response) },
    { method: "GET", path: /^\/readyz$/, isProbe: true, open: ({ response }) => readiness(probe, response) },
    { method: "GET", path: ASSET_PATH, open: asset },
  ];
}

/** The body is the words of `idps fault`, as a list. The target must allow faults too, and sees to that itself. */
async function fault(
  { loaded, hostName, allowFaults }: HttpSetup,
  rights: KeyKind,
  context: RouteContext,
): Promise<void> {
  if (!allowFaults)
    throw new IdpsError("FORBIDDEN", `${hostName} does not allow faults. Start its kernel with --allow-faults.`);
  if (rights !== "cluster")
    throw new IdpsError("FORBIDDEN", 'Faults need the token that "idps token --cluster" prints.');
  const words = await readJson(context);
  if (!Array.isArray(words) || !words.every((word) => typeof word === "string"))
    throw badInput('The body must be a JSON list of the words of "idps fault", such as ["cut-lan", "a"].');
  await injectFault(loaded, context.parts[0] ?? "", parseFault(words, loaded.config.lans.length));
  sendJson(context.response, 200, { result: null });
}
