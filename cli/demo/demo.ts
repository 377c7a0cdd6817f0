// Runs the demo: starts a local cluster and a bank, plays the scenarios, and checks the balances.
import { connect } from "../../client/cluster.js";
import { messageOf } from "../../core/errors.js";
import { exitCodeOf, interrupted } from "../common/exit.js";
import { count, hex } from "../common/output.js";
import { LocalCluster } from "../local/cluster.js";
import { CallMeter } from "./call-meter.js";
import { example, ScenarioContext } from "./scenarios/context.js";
import type { Scenario } from "./scenarios/index.js";
import { RING_RULE } from "./scenarios/locks.js";
import { type DemoSnapshot, openDisplay } from "./screen.js";
import { StatusMonitor } from "./status-monitor.js";
import { audit, Traffic } from "./traffic.js";
import { Transcript } from "./transcript.js";

const HISTORY_LENGTH = 80;

class Demo {
  readonly transcript = new Transcript();
  readonly monitor: StatusMonitor;
  private readonly meter = new CallMeter();
  private traffic: Traffic | undefined;
  /** When the calls ended, so that the last screen keeps their rate. */
  private stoppedMs: number | undefined;

  constructor(private readonly cluster: LocalCluster) {
    this.monitor = new StatusMonitor(cluster.loaded);
  }

  snapshot(): DemoSnapshot {
    const { meter, transcript } = this;
    const nowMs = this.stoppedMs ?? performance.now();
    return {
      elapsedMs: transcript.elapsedMs,
      status: this.monitor.status,
      perSecond: meter.perSecond(nowMs),
      history: meter.history(nowMs, HISTORY_LENGTH),
      acknowledged: meter.total,
      failed: this.traffic?.badCalls.length ?? 0,
      longestPauseMs: meter.longestPauseMs,
      transcript: transcript.lines,
    };
  }

  /** Whether every scenario went as promised and the books are right. */
  async play(scenarios: readonly Scenario[]): Promise<boolean> {
    const { cluster, transcript } = this;
    cluster.startAll();
    await cluster.waitUntilUp();
    transcript.add("note", `Started the kernels ${cluster.names.join(", ")} as processes, on two loopback LANs.`);
    await cluster.deploy(example("bank/bank.ts"));
    await using client = await connect({ config: cluster.loaded.path });
    const traffic = new Traffic(client, this.meter);
    this.traffic = traffic;
    transcript.add("note", "Deployed examples/bank. A client now deposits and pays without a break.");
    const context = new ScenarioContext(cluster, client, transcript, this.monitor, this.meter, traffic);
    const complain = (error: unknown) => transcript.add("bad", messageOf(error));
    await this.playScenarios(context, scenarios).catch(complain);
    await this.checkBooks(context, traffic).catch(complain);
    return transcript.lines.every(({ kind }) => kind !== "bad");
  }

  private async playScenarios(context: ScenarioContext, scenarios: readonly Scenario[]): Promise<void> {
    await context.untilHealthy();
    await context.rest();
    for (const { name, summary, play } of scenarios) {
      this.transcript.add("heading", `${name}: ${summary}`);
      await play(context);
    }
  }

  private async checkBooks(context: ScenarioContext, traffic: Traffic): Promise<void> {
    const { transcript, meter } = this;
    transcript.add("heading", "The books");
    this.stoppedMs = performance.now();
    await traffic.stop();
    const problems = audit(traffic, await traffic.readBalances());
    for (const problem of problems) transcript.add("bad", problem);
    if (problems.length > 0) return;
    const { position, checksum } = await context.until("the hosts to agree", () => {
      const [first] = context.reports;
      return (
        context.allReport((each) => each.position === first?.position && each.checksum === first.checksum) && first
      );
    });
    transcript.add("good", `All hosts agree at position ${count(position)}, with checksum ${hex(checksum)}.`);
    transcript.add("good", `All ${traffic.balances.size} balances match the ${count(meter.total)} acknowledged calls.`);
    transcript.add("good", `No call failed. The longest pause was ${count(meter.longestPauseMs)} ms.`);
  }
}

/** Gives the exit code. However it ends, it leaves no kernel, no folder and a terminal as it was. */
export async function runDemo(scenarios: readonly Scenario[]): Promise<number> {
  const stopped = interrupted();
  const cluster = await LocalCluster.create({
    hosts: 3,
    allowFaults: true,
    settings: [RING_RULE],
    env: { IDPS_LOG: "info" },
  });
  const demo = new Demo(cluster);
  const closeDisplay = openDisplay(demo.transcript, () => demo.snapshot());
  const outcome = await Promise.race([demo.play(scenarios), stopped]).finally(() => {
    demo.monitor.stop();
    closeDisplay();
    return cluster.close();
  });
  if (typeof outcome === "boolean") return outcome ? 0 : 1;
  // Calls and waits are still under way, and have nothing left to wait for.
  process.exit(exitCodeOf(outcome));
}
