import { constants } from "node:os";
import { LocalCluster } from "../local/cluster.js";
import { RING_RULE } from "./ring.js";
import type { Scenario } from "./scenarios.js";
import { Show } from "./show.js";
import { openView } from "./views.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
type Signal = (typeof SIGNALS)[number];

/** Gives the exit code. However it ends, it leaves no kernel, no folder and a terminal as it was. */
export async function runDemo(scenarios: readonly Scenario[]): Promise<number> {
  // The listeners stay, so that a second Ctrl-C cannot cut the clearing up short.
  const interrupted = new Promise<Signal>((resolve) => {
    for (const signal of SIGNALS) process.on(signal, () => resolve(signal));
  });
  const cluster = await LocalCluster.create({
    hosts: 3,
    allowFaults: true,
    settings: [RING_RULE],
    env: { IDPS_LOG: "info" },
  });
  const show = new Show(cluster);
  const closeView = openView(show.story, () => show.scene());
  const outcome = await Promise.race([show.play(scenarios), interrupted]).finally(() => {
    show.monitor.stop();
    closeView();
    return cluster.close();
  });
  if (typeof outcome === "boolean") return outcome ? 0 : 1;
  // Calls and waits are still under way, and have nothing left to wait for.
  process.exit(128 + constants.signals[outcome]);
}
