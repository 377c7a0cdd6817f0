import { IdpsError } from "../../core/errors.js";

/** Call only with a version that a checksum has vouched for: damage must not pass for a newer format. */
export function checkVersion(what: string, found: number, known: number): void {
  if (found === known) return;
  throw new IdpsError(
    "BAD_DATA",
    `${what} has format version ${found}, and this release of idps reads version ${known}. ` +
      "Use the release that wrote it, or a later one.",
  );
}
