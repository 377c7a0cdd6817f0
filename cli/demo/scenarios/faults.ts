// The scenarios that break a LAN or a host while the bank runs.
import { LAN_NAMES } from "../../../core/cluster.js";
import { EXIT_FAIL_STOP } from "../../common/exit.js";
import { count } from "../../common/output.js";
import type { ScenarioContext } from "./context.js";

export async function cutEachLan(context: ScenarioContext): Promise<void> {
  const { transcript } = context;
  for (const [lan, name] of LAN_NAMES.entries()) {
    const before = await context.sequencer();
    await context.faultAll({ kind: "cut-lan", lan });
    transcript.add("fault", `Cut LAN ${name}, for all hosts and for the client.`);
    await context.until(`every host to find LAN ${name} down`, () =>
      context.allReport(({ lans }) => lans[name] === "down"),
    );
    await context.letCallsFlow();
    const after = await context.sequencer();
    const election =
      after.term === before.term
        ? `No election: it is still term ${after.term}.`
        : `There was an election meanwhile (term ${before.term} to ${after.term}), as a busy machine can cause.`;
    transcript.add("seen", `Every host finds LAN ${name} down. ${election}`);
    await context.faultAll({ kind: "heal" });
    await context.recovered(`LAN ${name} is mended.`);
  }
}

export async function killSequencer(context: ScenarioContext): Promise<void> {
  const { cluster, transcript } = context;
  const old = await context.sequencer();
  await cluster.kill(old.name);
  transcript.add("fault", `Killed the sequencer, ${old.name}, with SIGKILL.`);
  const heir = await context.sequencer(old.name);
  transcript.add("seen", `The other two elected ${heir.name}, in term ${heir.term}.`);
  await context.letCallsFlow();
  await context.restart(old.name);
  await context.recovered(`Restarted ${old.name}, which has caught up.`);
}

export async function corruptDelivery(context: ScenarioContext): Promise<void> {
  const { cluster, transcript } = context;
  const victim = await context.follower();
  await cluster.fault(victim, { kind: "corrupt-delivery" });
  transcript.add("fault", `Flipped one bit in the next message that ${victim} delivers.`);
  await context.until(`${victim} to stop itself`, () => !cluster.isRunning(victim));
  const { code, signal } = await cluster.exited(victim);
  const lastWords = /"msg":"([^"]* fail-stopped: accused by [^".]*\.)/.exec(cluster.log(victim))?.[1];
  if (code !== EXIT_FAIL_STOP || !lastWords) {
    throw new Error(`${victim} ended with ${signal ?? `exit code ${code}`}, and not by a fail-stop.`);
  }
  transcript.add("seen", `${victim} stopped itself with exit code ${code}, and said: "${lastWords}"`);
  await context.letCallsFlow();
  await context.restart(victim);
  await context.recovered(`Restarted ${victim}, which has fresh state.`);
}

export async function wrongResult(context: ScenarioContext): Promise<void> {
  const { cluster, transcript } = context;
  const liar = await context.follower();
  const { position } = await cluster.report(liar);
  await cluster.fault(liar, { kind: "wrong-result" });
  transcript.add("fault", `Made every replica on ${liar} give wrong answers.`);
  const { object } = await context.until(`a replica on ${liar} to be outvoted`, () =>
    context.reports.flatMap(({ outvoted }) => outvoted).find((each) => each.host === liar && each.position > position),
  );
  transcript.add("seen", `The replica of ${object} on ${liar} was outvoted, and is being rebuilt.`);
  const checked = await context.letCallsFlow();
  transcript.add("seen", `The client checked the next ${count(checked)} answers. All were right.`);
  await cluster.fault(liar, { kind: "heal" });
  await context.recovered(`${liar} is healed.`);
}
