// Refuses a file in a format that this release cannot read.
import { IdpsError } from "../core/errors.js";

/** Call only with a version that a checksum has vouched for: damage must not pass for a newer format. */
export function checkVersion(what: string, found: number, newest: number): void {
  if (found >= 1 && found <= newest) return;
  const readable = newest === 1 ? "version 1" : `versions 1 to ${newest}`;
  const why = `${what} has format version ${found}, and this release of idps reads ${readable}.`;
  throw new IdpsError("BAD_DATA", `${why} Use the release that wrote it, or a later one.`);
}
