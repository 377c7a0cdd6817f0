import type { IncomingMessage } from "node:http";
import { Writer } from "../core/bytes.js";
import { IdpsError } from "../core/errors.js";
import { MiB } from "../core/limits.js";
import { Op } from "../kernel/ledger/commands.js";
import { callBody, objectAddress } from "../objects/result.js";
import { badInput, type Exchange, readJson, wholeNumber } from "./input.js";
import { jsonLine, send } from "./replies.js";
import type { SharedSession } from "./session.js";

const MAX_TIMEOUT_MS = 300_000;
/** Of results that their callers have yet to read. */
const MAX_UNREAD_CHARS = 128 * MiB;
const SMALL_CHARS = 16_384;
let unreadChars = 0;

function sendResult({ response, signal }: Exchange, result: unknown): void {
  if (signal.aborted) return;
  const text = `${jsonLine({ result: result ?? null })}\n`;
  const chars = text.length;
  if (chars > SMALL_CHARS && unreadChars + chars > MAX_UNREAD_CHARS)
    throw new IdpsError(
      "OVERLOADED",
      "The call ran, but its result was dropped: too many large ones are unread.",
      "ran",
    );
  unreadChars += chars;
  signal.addEventListener("abort", () => {
    unreadChars -= chars;
  });
  send(response, 200, "application/json", text);
}

function idempotencyKey({ headersDistinct }: IncomingMessage): string | undefined {
  const [key, ...more] = headersDistinct["idempotency-key"] ?? [];
  if (key === undefined || (more.length === 0 && /^[ -~]{1,255}$/.test(key))) return key;
  throw badInput("Send one Idempotency-Key, of 1 to 255 printable ASCII characters, such as a UUID.");
}

export async function call(session: SharedSession, exchange: Exchange): Promise<void> {
  const { request, query, signal } = exchange;
  const [type = "", key = "", method = ""] = exchange.parts;
  const once = idempotencyKey(request);
  const timeout = query.get("timeout_ms");
  const timeoutMs = timeout === null ? undefined : wholeNumber("timeout_ms", timeout, 1, MAX_TIMEOUT_MS);
  const args = await readJson(exchange);
  if (args !== undefined && !Array.isArray(args))
    throw badInput('The body must be a JSON list of the arguments, such as ["bob", 5].');
  const [address, body] = [objectAddress(type, key), callBody(method, args ?? [])];
  const [op, head] =
    once === undefined ? [Op.call, address] : [Op.callKeyed, new Writer().string(once).raw(address).finish()];
  const result = await session.use((connection) => connection.request(op, head, body, { timeoutMs, signal }));
  sendResult(exchange, result);
}
