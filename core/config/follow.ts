import { stat } from "node:fs/promises";
import { messageOf } from "../errors.js";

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
