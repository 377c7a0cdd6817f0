import { IdpsError } from "../core/errors.js";
import { checkName } from "./result.js";

const MAX_DELAY_MS = 100 * 366 * 86_400_000;

/** For topics, capabilities and services. */
export function checkTitle(what: string, name: string): string {
  checkName(`a ${what}'s name`, name);
  if (name === "") throw new IdpsError("BAD_INPUT", `a ${what} needs a name`);
  return name;
}

/** Gives whole milliseconds. */
export function checkDelay(what: string, delayMs: number): number {
  if (typeof delayMs === "number" && delayMs >= 0 && delayMs <= MAX_DELAY_MS) return Math.ceil(delayMs);
  const shown = typeof delayMs === "number" ? delayMs : `a ${typeof delayMs}`;
  throw new IdpsError("BAD_INPUT", `${what} must be a number of milliseconds, from 0 to a century's, not ${shown}`);
}
