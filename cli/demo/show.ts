import { connect } from "../../client/cluster.js";
import { messageOf } from "../../core/errors.js";
import type { LocalCluster } from "../local/cluster.js";
import { audit } from "./audit.js";
import { Meter } from "./meter.js";
import { Monitor } from "./monitor.js";
import type { Scenario } from "./scenarios.js";
import type { Scene } from "./screen.js";
import { example, Stage } from "./stage.js";
import { Story } from "./story.js";
import { Traffic } from "./traffic.js";
import { count, hex } from "./words.js";

const HISTORY_LENGTH = 80;

/** The demo from its first kernel to its last check. */
export class Show {
  readonly story = new Story();
  readonly monitor: Monitor;
  private readonly meter = new Meter();
  private traffic: Traffic | undefined;
  /** When the calls ended, so that the last picture keeps their rate. */
  private stoppedMs: number | undefined;

  constructor(private readonly cluster: LocalCluster) {
    this.monitor = new Monitor(cluster.loaded);
  }

  scene(): Scene {
    const { meter, story } = this;
    const nowMs = this.stoppedMs ?? performance.now();
    return {
      elapsedMs: story.elapsedMs,
      status: this.monitor.status,
      perSecond: meter.perSecond(nowMs),
      history: meter.history(nowMs, HISTORY_LENGTH),
      acknowledged: meter.total,
      failed: this.traffic?.badCalls.length ?? 0,
      longestPauseMs: meter.longestPauseMs,
      story: story.lines,
    };
  }

  /** Whether every scenario went as promised and the books are right. */
  async play(scenarios: readonly Scenario[]): Promise<boolean> {
    const { cluster, story } = this;
    cluster.startAll();
    await cluster.waitUntilUp();
    story.tell("note", `Started the kernels ${cluster.names.join(", ")} as processes, on two loopback LANs.`);
    await cluster.deploy(example("bank/bank.ts"));
    await using client = await connect({ config: cluster.loaded.path });
    const traffic = new Traffic(client, this.meter);
    this.traffic = traffic;
    story.tell("note", "Deployed examples/bank. A client now deposits and pays without a break.");
    const stage = new Stage(cluster, client, story, this.monitor, this.meter, traffic);
    const complain = (error: unknown) => story.tell("bad", messageOf(error));
    await this.playScenarios(stage, scenarios).catch(complain);
    await this.checkBooks(stage, traffic).catch(complain);
    return story.lines.every(({ kind }) => kind !== "bad");
  }

  private async playScenarios(stage: Stage, scenarios: readonly Scenario[]): Promise<void> {
    await stage.whole();
    await stage.rest();
    for (const { name, summary, play } of scenarios) {
      this.story.tell("heading", `${name}: ${summary}`);
      await play(stage);
    }
  }

  private async checkBooks(stage: Stage, traffic: Traffic): Promise<void> {
    const { story, meter } = this;
    story.tell("heading", "The books");
    this.stoppedMs = performance.now();
    await traffic.stop();
    const problems = audit(traffic, await traffic.readBalances());
    for (const problem of problems) story.tell("bad", problem);
    if (problems.length > 0) return;
    const { position, checksum } = await stage.until("the hosts to agree", () => {
      const [first] = stage.reports;
      return stage.allReport((each) => each.position === first?.position && each.checksum === first.checksum) && first;
    });
    story.tell("good", `All hosts agree at position ${count(position)}, with checksum ${hex(checksum)}.`);
    story.tell("good", `All ${traffic.balances.size} balances match the ${count(meter.total)} acknowledged calls.`);
    story.tell("good", `No call failed. The longest pause was ${count(meter.longestPauseMs)} ms.`);
  }
}
