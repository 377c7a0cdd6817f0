// Follows the changes of a file, and replaces a file in one step.

import { randomUUID } from "node:crypto";
import { realpathSync, renameSync, rmSync, type Stats, statSync, writeFileSync } from "node:fs";
import { stat } from "node:fs/promises";
import { IdpsError, messageOf } from "../errors.js";
import { printable, systemReason } from "../text.js";

const POLL_MS = 500;

/**
 * Calls `read` soon, and whenever the file has changed, or `read` has thrown. It polls, since a system's notices miss a
 * file that is replaced or is behind a link. Gives the way to stop.
 */
export function followFile(path: string, read: () => void, onLastingError?: (message: string) => void): () => void {
  let taken: string | undefined;
  let failures = 0;
  let isStopped = false;
  const look = async (): Promise<void> => {
    const version = await stat(path).then(
      ({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`,
      () => "missing",
    );
    if (isStopped) return;
    timer.refresh();
    if (version === taken) return;
    try {
      read();
      [taken, failures] = [version, 0];
    } catch (error) {
      // The first may be of a copy that is half done.
      if (++failures === 2) onLastingError?.(messageOf(error));
    }
  };
  const timer = setTimeout(look, POLL_MS).unref();
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}

/** A reader, or a machine that lost power, finds the old file or the new one and never a part. */
export function replaceFile(path: string, text: string, mode: number, adjust: (draft: string, old: Stats) => void) {
  const target = realpathSync(path);
  const draft = `${target}.${randomUUID()}.tmp`;
  try {
    writeFileSync(draft, text, { flag: "wx", mode, flush: true });
    adjust(draft, statSync(target));
    renameSync(draft, target);
  } catch (error) {
    rmSync(draft, { force: true });
    throw new IdpsError("IO", `cannot update ${printable(path)}: ${systemReason(error)}. The file is unchanged.`);
  }
}
