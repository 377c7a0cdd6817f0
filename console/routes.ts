import { findHost, type KeyKind } from "../core/config/index.js";
import { ASSET_PATH, asset } from "./assets.js";
import { call } from "./calls.js";
import { fault } from "./faults.js";
import type { Setup } from "./handover.js";
import { health, readiness, sharedProbe } from "./health.js";
import type { Exchange } from "./input.js";
import { Kernels } from "./kernels.js";
import { send, sendJson } from "./replies.js";
import { SharedSession } from "./session.js";
import { Survey } from "./survey.js";
import { follow } from "./topics.js";
import type { ConsoleView } from "./view.js";

export type Route = { readonly method: "GET" | "POST"; readonly path: RegExp } & (
  | { open(exchange: Exchange): Promise<void>; readonly isProbe?: true }
  | { withToken(exchange: Exchange, rights: KeyKind): Promise<void> }
);

/** `responses` counts those sent so far, by status. */
export function routesOf(setup: Setup, responses: ReadonlyMap<number, number>): Route[] {
  const { loaded, allowFaults } = setup;
  const self = findHost(loaded.config, setup.hostName);
  const kernels = new Kernels(loaded);
  const session = new SharedSession(loaded);
  const sessions = { small: session, large: new SharedSession(loaded) };
  const probe = sharedProbe(() => kernels.ask(self, "status"));
  const survey = new Survey(loaded, self, kernels);

  async function metrics({ response }: Exchange): Promise<void> {
    const { renderMetrics } = await import("./metrics.js");
    const [report, insight] = [await kernels.ask(self, "status"), await kernels.ask(self, "insight")];
    const { type, text } = await renderMetrics(report, insight, responses);
    send(response, 200, type, text);
  }

  async function overview({ response }: Exchange, rights: KeyKind): Promise<void> {
    const view: ConsoleView = { ...(await survey.overview()), mayInject: allowFaults && rights === "cluster" };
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
