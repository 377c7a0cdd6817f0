import { IdpsError, type Outcome } from "../core/errors.js";
import { MiB } from "../core/limits.js";

/** Of results, errors and events that their callers have yet to read. */
const MAX_UNREAD_CHARS = 128 * MiB;
/** These always pass: the bound on requests limits them. */
const SMALL_CHARS = 16_384;
let unreadChars = 0;

/** Counts a text as unread, and gives the way to end that. Undefined if there is no room for it. */
export function holdUnread({ length }: string): (() => void) | undefined {
  if (length > SMALL_CHARS && unreadChars + length > MAX_UNREAD_CHARS) return undefined;
  unreadChars += length;
  return () => {
    unreadChars -= length;
  };
}

export const dropped = (what: string, outcome: Outcome): IdpsError =>
  new IdpsError("OVERLOADED", `${what} was dropped: too many large answers are unread.`, outcome);
