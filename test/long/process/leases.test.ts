import { fork } from "node:child_process";
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { resolve } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { newCluster, startAll } from "../../support/cluster.js";
import { compiled } from "../../support/example.js";

const LEASE_MS = 3000;
const RULES = `
[[locks]]
match = "quorum/*"
strategy = "quorum"
hosts = ["h1"]

[[locks]]
match = "ring/*"
strategy = "ring"
`;

it.runIf(process.platform === "linux")(
  "tells a holder of anything that it is lost, at once after a blocked loop or a sleep, and not after a clock's jump",
  async () => {
    const cluster = await newCluster({ hosts: 1, settings: [`lease_ms = ${LEASE_MS}`] });
    appendFileSync(cluster.loaded.path, RULES);
    cluster.reload();
    await (await startAll(cluster)).deploy(resolve("test/support/boss.ts"));
    const program = await compiled("test/support/sleeper.ts");
    const run = async (how: string) => {
      const child = fork(program, [cluster.loaded.path, how, String(0.85 * LEASE_MS)], { execArgv: [] });
      onTestFinished(() => void child.kill("SIGKILL"));
      const [told] = await Promise.race([once(child, "message"), once(child, "exit")]);
      child.kill("SIGKILL");
      expect(told.before).toHaveLength(17);
      return told;
    };

    const onlyListening = ["ordered listener", "quorum listener", "ring listener"];
    expect(await run("block")).toMatchObject({ atOnce: onlyListening, afterTick: [] });
    expect(await run("sleep")).toMatchObject({ atOnce: onlyListening, afterTick: [] });
    const { before, afterTick } = await run("clock-jump");
    expect(afterTick).toEqual(before);
  },
  120_000,
);
