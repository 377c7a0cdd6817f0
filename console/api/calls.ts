// The route that calls a method of an object.
import type { IncomingMessage } from "node:http";
import { Writer } from "../../core/bytes.js";
import { badInput } from "../../core/errors.js";
import { callBody, objectAddress } from "../../objects/call-format.js";
import { Op } from "../../protocol/requests.js";
import { dropped, sendIfRoom } from "../http/replies.js";
import { type RouteContext, readJson, wholeNumber } from "../http/requests.js";
import type { SharedSession } from "./shared-session.js";

const MAX_TIMEOUT_MS = 300_000;
const LARGE_BYTES = 64 * 1024;

/** A call that waits keeps its bytes in its session's send window, so large ones stay out of the others' way. */
type CallSessions = Readonly<Record<"small" | "large", SharedSession>>;

function idempotencyKey({ headersDistinct }: IncomingMessage): string | undefined {
  const [key, ...more] = headersDistinct["idempotency-key"] ?? [];
  if (key === undefined || (more.length === 0 && /^[ -~]{1,255}$/.test(key))) return key;
  throw badInput("Send one Idempotency-Key, of 1 to 255 printable ASCII characters, such as a UUID.");
}

export async function call(sessions: CallSessions, context: RouteContext): Promise<void> {
  const { request, response, query, signal } = context;
  const [type = "", key = "", method = ""] = context.parts;
  const once = idempotencyKey(request);
  const timeout = query.get("timeout_ms");
  const timeoutMs = timeout === null ? undefined : wholeNumber("timeout_ms", timeout, 1, MAX_TIMEOUT_MS);
  const args = await readJson(context);
  if (args !== undefined && !Array.isArray(args))
    throw badInput('The body must be a JSON list of the arguments, such as ["bob", 5].');
  const [address, body] = [objectAddress(type, key), callBody(method, args ?? [])];
  const [op, head] =
    once === undefined ? [Op.call, address] : [Op.callKeyed, new Writer().string(once).raw(address).finish()];
  const session = body.length > LARGE_BYTES ? sessions.large : sessions.small;
  const result = await session.use((connection) => connection.request(op, head, body, { timeoutMs, signal }));
  if (!sendIfRoom(response, 200, { result: result ?? null }, signal))
    throw dropped("The call ran, but its result", "ran");
}
