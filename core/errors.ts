// The errors of idps, their codes, and assertions.
/** What became of a call that failed. Only "not-run" is always safe to make again. */
export type Outcome = "not-run" | "unknown" | "ran";

export type ErrorCode =
  | "BAD_CONFIG"
  | "BAD_KEY"
  | "BAD_INPUT"
  | "BAD_VALUE"
  | "BAD_CODE"
  | "BAD_DATA"
  | "TOO_LARGE"
  | "UNKNOWN_TYPE"
  | "UNKNOWN_METHOD"
  | "FORBIDDEN"
  | "REFUSED"
  | "UNAVAILABLE"
  | "OVERLOADED"
  | "TIMEOUT"
  | "ABORTED"
  | "CLOSED"
  | "SESSION_EXPIRED"
  | "NO_AGREEMENT"
  | "CALL_LIMIT"
  | "CALL_CYCLE"
  | "DEADLOCK"
  | "LOCK_RULE"
  | "LOCK_LOST"
  | "UNSUPPORTED"
  | "NO_TAKER"
  | "NOT_KEPT"
  | "NOT_FOUND"
  | "IO";

/** A failure of idps itself, as opposed to an error that an object's method threw. */
export class IdpsError extends Error {
  override readonly name = "IdpsError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly outcome: Outcome = "not-run",
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** An error that an object's method threw. It keeps the original's name, message and own fields. */
export class ObjectError extends Error {
  readonly outcome: Outcome = "ran";
}

/** Bytes that do not follow their format. Every parser throws this and nothing else. */
export class Malformed extends Error {
  override readonly name = "Malformed";
}

/** Assertions stay on: a host with a broken invariant must stop rather than spread the damage. */
export function invariant(condition: unknown, what: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${what}`);
}

export const badInput = (message: string): IdpsError => new IdpsError("BAD_INPUT", message);

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
