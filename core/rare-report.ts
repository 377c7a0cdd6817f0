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
