// The interface for logging, which is a part of pino's, and a way to log a recurring event rarely.
type Write = (fields: Record<string, unknown>, message: string) => void;

export interface Log {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}

const ignore: Write = () => {};

export const silentLog: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };

const REPORT_EVERY_MS = 60_000;

/** Gives a function to call at each occurrence. It reports the first at once, and then at most once a minute. */
export function rareReport(report: (total: number) => void): () => void {
  let total = 0;
  let reportedMs = -Infinity;
  return () => {
    total++;
    if (performance.now() - reportedMs < REPORT_EVERY_MS) return;
    reportedMs = performance.now();
    report(total);
  };
}
