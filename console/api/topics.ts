// Streams a topic as server-sent events. An event's id is its position, which is the same at every kernel.
import { once } from "node:events";
import { type Subscription, subscribe } from "../../client/topics/subscription.js";
import { IdpsError } from "../../core/errors.js";
import { describeError, dropped, holdUnread, jsonLine } from "../http/replies.js";
import { type RouteContext, wholeNumber } from "../http/requests.js";
import type { SharedSession } from "./shared-session.js";

const MAX_STREAMS = 256;
/** Keeps proxies from closing a quiet stream, and finds readers that have gone. */
const KEEP_ALIVE_MS = 15_000;
let streams = 0;

export async function follow(session: SharedSession, context: RouteContext): Promise<void> {
  const { request, parts, query, signal } = context;
  // The header wins: a client that reconnects sends it along with its first URL.
  const from = request.headersDistinct["last-event-id"]?.[0] || query.get("after");
  const after = from === null ? undefined : wholeNumber("The position", from, 0, Number.MAX_SAFE_INTEGER);
  if (streams >= MAX_STREAMS)
    throw new IdpsError("OVERLOADED", `A kernel serves at most ${MAX_STREAMS} streams. Close some, or use another.`);
  streams++;
  try {
    await session.use(async (connection) =>
      stream(await subscribe(connection, parts[0] ?? "", { after, signal }), context),
    );
  } finally {
    streams--;
  }
}

async function stream(events: Subscription, { response, signal }: RouteContext): Promise<void> {
  response.writeHead(200, { "content-type": "text/event-stream", "x-accel-buffering": "no" });
  // With an id from the start, a reader that loses the stream before any event misses none either.
  response.write(`retry: 1000\nid: ${events.position}\n\n`);
  const keepAlive = setInterval(() => response.writableNeedDrain || response.write(":\n\n"), KEEP_ALIVE_MS);
  try {
    for await (const { position, timeMs, value } of events) {
      const data = jsonLine({ position, timeMs, value: value ?? null });
      const release = holdUnread(data);
      if (!release) throw dropped(`The event at position ${position}`, "not-run");
      try {
        // A slow reader's events wait in the topic, not here.
        if (!response.write(`id: ${position}\ndata: ${data}\n\n`)) await once(response, "drain", { signal });
      } finally {
        release();
      }
    }
  } catch (error) {
    if (!signal.aborted) response.write(`event: error\ndata: ${jsonLine({ error: describeError(error) })}\n\n`);
  } finally {
    clearInterval(keepAlive);
    response.end();
  }
}
