// Writes HTTP answers and errors, and bounds the memory of those not yet read.
import type { ServerResponse } from "node:http";
import { type ErrorCode, IdpsError, messageOf, ObjectError, type Outcome } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { printable } from "../../core/text.js";
import { resultJson } from "../call-json.js";

/** A request that is turned down before anything ran, with a status that its code does not imply. */
export class HttpError extends IdpsError {
  constructor(
    readonly status: number,
    code: ErrorCode,
    message: string,
    readonly headers: Readonly<Record<string, string>> = {},
  ) {
    super(code, message);
  }
}

const STATUSES: Partial<Record<ErrorCode, number>> = {
  BAD_INPUT: 400,
  BAD_VALUE: 400,
  FORBIDDEN: 403,
  UNKNOWN_TYPE: 404,
  UNKNOWN_METHOD: 404,
  NOT_FOUND: 404,
  REFUSED: 409,
  NOT_KEPT: 410,
  TOO_LARGE: 413,
  OVERLOADED: 503,
  UNAVAILABLE: 503,
  SESSION_EXPIRED: 503,
};

/** One line. What could steer a terminal is escaped, which changes nothing for a reader of JSON. */
export const jsonLine = (value: unknown): string => printable(resultJson(value));

export function sendJson(response: ServerResponse, status: number, value: unknown): void {
  send(response, status, "application/json", `${jsonLine(value)}\n`);
}

/** It counts as unread until `over` aborts. False if there is no room for it, and then nothing is sent. */
export function sendIfRoom(response: ServerResponse, status: number, value: unknown, over: AbortSignal): boolean {
  if (over.aborted) return true;
  const text = `${jsonLine(value)}\n`;
  const release = holdUnread(text);
  if (!release) return false;
  over.addEventListener("abort", release);
  send(response, status, "application/json", text);
  return true;
}

export function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { "content-type": type, "content-length": Buffer.byteLength(body) }).end(body);
}

export function describeError(error: unknown): Record<string, unknown> {
  if (error instanceof IdpsError) return { code: error.code, outcome: error.outcome, message: error.message };
  if (!(error instanceof ObjectError)) return { code: "INTERNAL", outcome: "unknown", message: messageOf(error) };
  const { outcome, ...fields } = error;
  return { code: "THROWN", outcome, name: error.name, message: error.message, fields };
}

/** A status below 500 that is not 422 always means that the call did not run. */
function statusOf(error: unknown): number {
  if (error instanceof HttpError) return error.status;
  if (error instanceof ObjectError) return 422;
  if (!(error instanceof IdpsError)) return 500;
  if (error.code === "TIMEOUT") return 504;
  const status = STATUSES[error.code] ?? 500;
  return error.outcome === "not-run" || status >= 500 ? status : 500;
}

export function sendError(response: ServerResponse, error: unknown, over: AbortSignal): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const status = statusOf(error);
  if (error instanceof HttpError)
    for (const [name, value] of Object.entries(error.headers)) response.setHeader(name, value);
  if (status === 503) response.setHeader("retry-after", "1");
  if (sendIfRoom(response, status, { error: describeError(error) }, over)) return;
  const outcome = error instanceof IdpsError || error instanceof ObjectError ? error.outcome : "unknown";
  sendError(response, dropped("The request failed, and its error", outcome), over);
}

/** For all results, errors and events that their callers have yet to read. */
const MAX_UNREAD_CHARS = 128 * MiB;
/** These always pass: the bound on requests limits them. */
const SMALL_CHARS = 16_384;
let unreadChars = 0;

/** Counts a text as unread, and returns the function that ends that. Undefined if there is no room for it. */
export function holdUnread({ length }: string): (() => void) | undefined {
  if (length > SMALL_CHARS && unreadChars + length > MAX_UNREAD_CHARS) return undefined;
  unreadChars += length;
  return () => {
    unreadChars -= length;
  };
}

export const dropped = (what: string, outcome: Outcome): IdpsError =>
  new IdpsError("OVERLOADED", `${what} was dropped: too many large answers are unread.`, outcome);
