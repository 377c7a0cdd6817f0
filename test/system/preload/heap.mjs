// On SIGUSR2, logs the memory that is in use after a collection. Resident size alone is mostly garbage not yet collected.
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { isMainThread } from "node:worker_threads";

if (isMainThread) {
  process.on("SIGUSR2", () => {
    setFlagsFromString("--expose-gc");
    const collect = runInNewContext("gc");
    // Buffers are freed in the background after one collection, and for certain by the next.
    collect();
    collect();
    const { heapUsed, external } = process.memoryUsage();
    process.stderr.write(`live bytes: ${heapUsed + external}\n`);
  });
}
