// The HTTP server: it sets the limits, checks each request, and hands it to its route.
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { Socket } from "node:net";
import { resolve } from "node:path";
import { createSecureContext } from "node:tls";
import { followFile } from "../../core/config/files.js";
import { type LoadedConfig, loadConfig } from "../../core/config/index.js";
import { IdpsError, messageOf, ObjectError } from "../../core/errors.js";
import { type Route, routesOf } from "../api/routes.js";
import type { HttpSetup } from "../supervisor/messages.js";
import { AccessGuard, SAFETY_HEADERS } from "./access-guard.js";
import { ConnectionLimiter } from "./connection-limiter.js";
import { HttpError, sendError } from "./replies.js";
import { decodePart } from "./requests.js";

/** Counts only requests with a token, so that they and the open routes cannot crowd each other out. */
const MAX_REQUESTS = 1024;
/** One connection can send many requests without waiting, so the bound on connections is not enough. */
const MAX_PIPELINED = 16;
/** The time to read an answer, and the slowest rate that a large one is given more time for. */
const UNREAD_MS = 10_000;
const SLOWEST_BYTES_PER_MS = 64;
let requests = 0;
const LIMITS = { headersTimeout: 10_000, requestTimeout: 30_000, connectionsCheckingInterval: 2000 };
/** Longer than any call may wait. It ends a stream whose reader has stopped. */
const SILENCE_MS = 330_000;

function readTls({ loaded, hostName }: HttpSetup): { cert: Buffer; key: Buffer } | undefined {
  const files = loaded.config.http?.tls;
  if (!files) return undefined;
  const read = (path: string): Buffer => readFileSync(resolve(loaded.dir, path.replaceAll("{host}", hostName)));
  try {
    const pair = { cert: read(files.cert), key: read(files.key) };
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new IdpsError("BAD_CONFIG", `cannot use tls_cert and tls_key, so nothing is served: ${messageOf(error)}`);
  }
}

async function route(
  routes: readonly Route[],
  guard: AccessGuard,
  request: IncomingMessage,
  response: ServerResponse,
  signal: AbortSignal,
  isSurplus: boolean,
) {
  // Not `new URL`, which would take an object's key of ".." for a step up.
  const [, path = "", search] = /^([^?]*)(.*)$/s.exec(request.url ?? "") ?? [];
  const found = routes.find((each) => each.path.test(path));
  const isProbe = found !== undefined && "isProbe" in found;
  guard.checkSite(request, isProbe);
  if (!found)
    throw new HttpError(404, "NOT_FOUND", "There is no such route. A call is POST /v1/objects/Type/key/method.");
  // HAProxy checks with OPTIONS unless it is told otherwise.
  const isLikeGet = (request.method === "HEAD" && "open" in found) || (request.method === "OPTIONS" && isProbe);
  const method = isLikeGet ? "GET" : request.method;
  if (method !== found.method) throw new HttpError(405, "BAD_INPUT", `Use ${found.method}.`, { allow: found.method });
  const parts = (found.path.exec(path) ?? []).slice(1).map((part) => decodePart(part ?? ""));
  const context = { request, response, parts, query: new URLSearchParams(search), signal };
  if ("open" in found) return found.open(context);
  const rights = guard.rightsOf(request, signal);
  if (isSurplus)
    throw new IdpsError("OVERLOADED", "This kernel has no room for more HTTP connections. Try again, or try another.");
  if (requests >= MAX_REQUESTS)
    throw new IdpsError("OVERLOADED", "Too many requests are under way. Slow down and try again.");
  requests++;
  signal.addEventListener("abort", () => requests--);
  return found.withToken(context, rights);
}

/** Closes the connection if a complete answer is not read in time. The time runs once those before it are out. */
export function limitReading(response: ServerResponse, over: AbortSignal): void {
  const start = (): void => {
    if (over.aborted) return;
    const timer = setTimeout(() => response.destroy(), UNREAD_MS + response.writableLength / SLOWEST_BYTES_PER_MS);
    over.addEventListener("abort", () => clearTimeout(timer));
  };
  if (response.socket) start();
  else response.once("socket", start);
}

/** Returns the function that serves a connection that the kernel has accepted. */
export function createHttpServer(setup: HttpSetup, onTrouble: (message: string) => void): (socket: Socket) => void {
  const responses = new Map<number, number>();
  const routes = routesOf({ ...setup, loaded: withLatestAddresses(setup) }, responses);
  const guard = new AccessGuard(setup.loaded);
  const limiter = new ConnectionLimiter(setup.loaded.config.hosts.length, onTrouble);
  const unanswered = new WeakMap<Socket, Set<() => void>>();

  /** A response that waits its turn behind another is not told when their connection closes, so both are watched. */
  function onceOver({ socket }: IncomingMessage, response: ServerResponse, then: () => void): void {
    const ends = unanswered.get(socket) ?? new Set();
    if (!unanswered.has(socket)) {
      unanswered.set(socket, ends);
      socket.once("close", () => {
        for (const each of ends) each();
      });
    }
    const end = (): void => void (ends.delete(end) && then());
    ends.add(end);
    response.once("close", end);
  }

  function onRequest(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    // A refusal would be one more answer to hold for a caller that does not read.
    if ((unanswered.get(socket)?.size ?? 0) >= MAX_PIPELINED) socket.destroy();
    if (socket.destroyed) return;
    const over = new AbortController();
    onceOver(request, response, () => {
      over.abort();
      if (response.headersSent) responses.set(response.statusCode, (responses.get(response.statusCode) ?? 0) + 1);
    });
    for (const [name, value] of Object.entries(SAFETY_HEADERS)) response.setHeader(name, value);
    const isSurplus = limiter.isSurplus(socket);
    if (isSurplus) response.setHeader("connection", "close");
    void route(routes, guard, request, response, over.signal, isSurplus)
      .catch((error: unknown) => {
        if (!(error instanceof IdpsError || error instanceof ObjectError)) onTrouble(messageOf(error));
        sendError(response, error, over.signal);
      })
      .then(() => limitReading(response, over.signal));
  }

  const tls = readTls(setup);
  const server = tls
    ? createTlsServer({ ...LIMITS, ...tls, handshakeTimeout: LIMITS.headersTimeout }, onRequest)
    : createServer(LIMITS, onRequest);
  server.setTimeout(SILENCE_MS);
  // This server never listens, and Node starts to enforce the time limits only on this event.
  server.emit("listening");
  return (socket) => {
    limiter.take(socket);
    server.emit("connection", socket);
  };
}

/** The kernel's settings, with the other hosts where the file has them now: they move without a restart of this one. */
function withLatestAddresses({ loaded, hostName }: HttpSetup): LoadedConfig {
  const latest = { ...loaded };
  followFile(loaded.path, () => {
    const listed = loadConfig(loaded.path).config.hosts;
    const hosts = latest.config.hosts.map((host) => {
      const now = host.name.normalize() === hostName.normalize() ? host : listed.find(({ id }) => id === host.id);
      return { ...host, addresses: (now ?? host).addresses };
    });
    latest.config = { ...latest.config, hosts };
  });
  return latest;
}
