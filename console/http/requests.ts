// Reads and checks a request's parameters and body, within a bound on memory.
import { isUtf8 } from "node:buffer";
import type { IncomingMessage, ServerResponse } from "node:http";
import { badInput, IdpsError, messageOf } from "../../core/errors.js";
import { MAX_VALUE_BYTES, MiB } from "../../core/limits.js";
import { quote } from "../../core/text.js";
import { roundedNumberIn } from "../call-json.js";

/** For the bodies of all unanswered requests. */
const MAX_HELD_BYTES = 64 * MiB;
let heldBytes = 0;

/** A request, with its URL taken apart. */
export interface RouteContext {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  /** What the route's pattern captured, decoded. */
  readonly parts: readonly string[];
  readonly query: URLSearchParams;
  /** Aborts when the response is complete, or the caller has gone. */
  readonly signal: AbortSignal;
}

export function decodePart(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw badInput(`${quote(part)} is not percent-encoded UTF-8. Write % as %25.`);
  }
}

export function wholeNumber(what: string, text: string, least: number, most: number): number {
  if (/^\d{1,16}$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw badInput(`${what} must be a whole number from ${least} to ${most}, not ${quote(text)}.`);
}

/** After a refusal the rest is read and dropped, since a caller that is cut off while it sends never sees why. */
function readBody({ request, signal }: RouteContext): Promise<Buffer> {
  const tooLarge = (): IdpsError => new IdpsError("TOO_LARGE", `A body has at most ${MAX_VALUE_BYTES / MiB} MiB.`);
  return new Promise((resolve, reject) => {
    if (Number(request.headers["content-length"]) > MAX_VALUE_BYTES) throw tooLarge();
    const chunks: Buffer[] = [];
    let bytes = 0;
    const stop = (error: IdpsError): void => {
      request.off("data", take);
      heldBytes -= bytes;
      bytes = chunks.length = 0;
      reject(error);
    };
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      bytes += chunk.length;
      heldBytes += chunk.length;
      if (bytes > MAX_VALUE_BYTES) stop(tooLarge());
      else if (heldBytes > MAX_HELD_BYTES)
        stop(new IdpsError("OVERLOADED", "Too many large requests are under way. Slow down and try again."));
    };
    signal.addEventListener("abort", () => stop(new IdpsError("ABORTED", "The caller has gone.")));
    request.on("data", take).on("end", () => resolve(Buffer.concat(chunks.splice(0))));
  });
}

/** Undefined if the body is empty. */
export async function readJson(context: RouteContext): Promise<unknown> {
  const body = await readBody(context);
  if (!isUtf8(body)) throw badInput("The body is not UTF-8.");
  // This takes off a byte-order mark too.
  const text = body.toString().trim();
  if (text === "") return undefined;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw badInput(`The body is not JSON: ${messageOf(error)}.`);
  }
  const rounded = roundedNumberIn(text);
  if (rounded === undefined) return value;
  throw badInput(`The body holds ${quote(rounded)}, which a number cannot hold exactly. Send it as text.`);
}
