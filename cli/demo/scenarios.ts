import { LAN_NAMES } from "../../core/cluster.js";
import { classroom } from "./classroom.js";
import { opposedTransfers, productionCell } from "./locking.js";
import { plant } from "./plant.js";
import { plannedQuorums } from "./quorums.js";
import { ringLock } from "./ring.js";
import type { Stage } from "./stage.js";
import { count } from "./words.js";

export interface Scenario {
  readonly name: string;
  readonly summary: string;
  /** Starts from a whole cluster, and leaves one. */
  play(stage: Stage): Promise<void>;
}

const EXIT_FAIL_STOP = 70;

export const SCENARIOS: readonly Scenario[] = [
  { name: "cut-lan", summary: "cut each LAN in turn", play: cutEachLan },
  { name: "kill-sequencer", summary: "kill the host that orders the calls", play: killSequencer },
  { name: "corrupt-delivery", summary: "flip one bit in what one host delivers", play: corruptDelivery },
  { name: "wrong-result", summary: "make one host's replicas answer wrongly", play: wrongResult },
  { name: "deadlock", summary: "make transfers in opposite directions", play: opposedTransfers },
  { name: "production-cell", summary: "share machines that cannot be rolled back", play: productionCell },
  { name: "ring", summary: "kill the host that manages a held ring lock", play: ringLock },
  { name: "quorums", summary: "lose four hosts of seven, on majorities and on a plan", play: plannedQuorums },
  { name: "classroom", summary: "share a board, and lose the member that has the floor", play: classroom },
  { name: "plant", summary: "run a plant through faults and a live upgrade", play: plant },
];

async function cutEachLan(stage: Stage): Promise<void> {
  const { cluster, story } = stage;
  for (const [lan, name] of LAN_NAMES.entries()) {
    const before = await stage.sequencer();
    await Promise.all(cluster.names.map((host) => cluster.fault(host, { kind: "cut-lan", lan })));
    story.tell("fault", `Cut LAN ${name}, for all hosts and for the client.`);
    await stage.until(`every host to find LAN ${name} down`, () =>
      stage.allReport(({ lans }) => lans[name] === "down"),
    );
    await stage.letCallsFlow();
    const after = await stage.sequencer();
    const election =
      after.term === before.term
        ? `No election: it is still term ${after.term}.`
        : `There was an election meanwhile (term ${before.term} to ${after.term}), as a busy machine can cause.`;
    story.tell("seen", `Every host finds LAN ${name} down. ${election}`);
    await Promise.all(cluster.names.map((host) => cluster.fault(host, { kind: "heal" })));
    await stage.restored(`LAN ${name} is mended.`);
  }
}

async function killSequencer(stage: Stage): Promise<void> {
  const { cluster, story } = stage;
  const old = await stage.sequencer();
  await cluster.kill(old.name);
  story.tell("fault", `Killed the sequencer, ${old.name}, with SIGKILL.`);
  const heir = await stage.sequencer(old.name);
  story.tell("seen", `The other two elected ${heir.name}, in term ${heir.term}.`);
  await stage.letCallsFlow();
  await restart(stage, old.name, "has caught up");
}

async function corruptDelivery(stage: Stage): Promise<void> {
  const { cluster, story } = stage;
  const victim = await stage.follower();
  await cluster.fault(victim, { kind: "corrupt-delivery" });
  story.tell("fault", `Flipped one bit in the next message that ${victim} delivers.`);
  await stage.until(`${victim} to stop itself`, () => !cluster.isRunning(victim));
  const { code, signal } = await cluster.exited(victim);
  const lastWords = /"msg":"([^"]* fail-stopped: accused by [^".]*\.)/.exec(cluster.log(victim))?.[1];
  if (code !== EXIT_FAIL_STOP || !lastWords) {
    throw new Error(`${victim} ended with ${signal ?? `exit code ${code}`}, and not by a fail-stop.`);
  }
  story.tell("seen", `${victim} stopped itself with exit code ${code}, and said: "${lastWords}"`);
  await stage.letCallsFlow();
  await restart(stage, victim, "has fresh state");
}

async function wrongResult(stage: Stage): Promise<void> {
  const { cluster, story } = stage;
  const liar = await stage.follower();
  const { position } = await cluster.report(liar);
  await cluster.fault(liar, { kind: "wrong-result" });
  story.tell("fault", `Made every replica on ${liar} give wrong answers.`);
  const { object } = await stage.until(`a replica on ${liar} to be outvoted`, () =>
    stage.reports.flatMap(({ outvoted }) => outvoted).find((each) => each.host === liar && each.position > position),
  );
  story.tell("seen", `The replica of ${object} on ${liar} was outvoted, and is being rebuilt.`);
  const checked = await stage.letCallsFlow();
  story.tell("seen", `The client checked the next ${count(checked)} answers. All were right.`);
  await cluster.fault(liar, { kind: "heal" });
  await stage.restored(`${liar} is healed.`);
}

async function restart(stage: Stage, name: string, outcome: string): Promise<void> {
  stage.cluster.start(name);
  await stage.cluster.waitUntilUp([name]);
  await stage.restored(`Restarted ${name}, which ${outcome}.`);
}
