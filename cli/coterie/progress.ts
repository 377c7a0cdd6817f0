import type { Progress } from "../../coterie/index.js";
import { counted, percent } from "./figures.js";

const EVERY_MS = 2000;

/** Shows long work on standard error, in whole lines so that a log file can take them. */
export function progressPrinter(): (progress: Progress) => void {
  let lastMs = performance.now();
  return (progress) => {
    const isStart = progress.stage === "sampling" && progress.done === 0;
    if (!isStart && performance.now() - lastMs < EVERY_MS) return;
    lastMs = performance.now();
    process.stderr.write(`${describe(progress)}\n`);
  };
}

function describe(progress: Progress): string {
  if (progress.stage === "solving") {
    const { seconds, best, atMost } = progress;
    return `solving: ${Math.round(seconds)} s, best so far ${percent(best)}, none above ${percent(atMost)}`;
  }
  const { done, samples } = progress;
  return `estimating: ${Math.floor((100 * done) / samples)}% of ${counted(samples, "sample")}`;
}
