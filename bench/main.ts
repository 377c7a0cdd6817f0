import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { coterie } from "./coterie.js";
import { failover } from "./failover.js";
import { group } from "./group.js";
import { locks } from "./locks.js";
import { type Effort, FULL, QUICK } from "./measure.js";
import { scale } from "./scale.js";
import { requireProgram } from "./servers.js";
import { broadcast, idle, saturation } from "./steadiness.js";
import { strategies } from "./strategies.js";
import { throughput } from "./throughput.js";

const PARTS: Record<string, (effort: Effort) => Promise<void>> = {
  throughput,
  failover,
  saturation,
  broadcast,
  idle,
  scale,
  strategies,
  coterie,
  locks,
  group,
};

// Leaving through `exit` ends the servers and removes their folders.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

try {
  const { values, positionals } = parseArgs({ options: { quick: { type: "boolean" } }, allowPositionals: true });
  const names = positionals.length > 0 ? positionals : Object.keys(PARTS);
  const unknown = names.find((name) => !Object.hasOwn(PARTS, name));
  if (unknown)
    throw new Error(
      `there is no part "${unknown}". Usage: npm run bench -- [--quick] [${Object.keys(PARTS).join("|")}]...`,
    );

  console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.versions.node}`);
  if (["throughput", "failover", "locks"].some((name) => names.includes(name)))
    console.log(requireProgram("etcd", "etcd-server"));
  if (names.includes("throughput")) console.log(requireProgram("nats-server", "nats-server"));
  if (values.quick) console.log("A quick run shows that the benchmark works. Its figures mean nothing.");
  for (const name of names) {
    console.log(`\n${name}`);
    await PARTS[name]?.(values.quick ? QUICK : FULL);
  }
  // The peers' clients may still be retrying writes to servers that are gone.
  process.exit(0);
} catch (error) {
  console.error(`bench: ${error instanceof Error ? error.message : error}`);
  process.exit(1);
}
