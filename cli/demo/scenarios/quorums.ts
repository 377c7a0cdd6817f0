// The scenario that compares majorities with planned quorums. It has seven hosts of its own, since
// three equal hosts can do no better than majorities.
import { setCoterie } from "../../../client/admin/hosts.js";
import { type Cluster, connect } from "../../../client/cluster.js";
import { findHost } from "../../../core/config/index.js";
import { IdpsError } from "../../../core/errors.js";
import { optimize } from "../../../coterie/index.js";
import { braces } from "../../common/output.js";
import { readNetwork } from "../../coterie/files.js";
import { LocalCluster } from "../../local/cluster.js";
import type { Account } from "../traffic.js";
import type { Transcript } from "../transcript.js";
import { example, type ScenarioContext } from "./context.js";

const SERVERS = ["srv1", "srv2", "srv3"];
const HALL = ["press", "lathe", "oven", "dock"];
const REFUSAL_MS = 1500;
const PATIENCE_MS = 30_000;

export async function plannedQuorums({ transcript }: ScenarioContext): Promise<void> {
  const cluster = await LocalCluster.create({
    hosts: [...SERVERS, ...HALL].map((name, index) => `${name}=127.0.1.${index + 1},127.0.2.${index + 1}`),
    mode: "unicast",
    timing: "relaxed",
    settings: [`locks = [{ match = "printer", strategy = "quorum", hosts = ${JSON.stringify(SERVERS)} }]`],
  });
  try {
    cluster.startAll();
    await cluster.waitUntilUp();
    await cluster.deploy(example("bank/bank.ts"));
    transcript.add("note", "Started a second cluster: three servers, and four panel PCs in a hall.");
    await using client = await connect({ config: cluster.loaded.path, timeoutMs: PATIENCE_MS });
    await client.object<Account>("Account", "till").deposit(1);
    await loseHallOnMajorities(cluster, client, transcript);
    await loseHallOnPlan(cluster, client, transcript);
  } finally {
    await cluster.close();
  }
}

async function loseHallOnMajorities(cluster: LocalCluster, client: Cluster, transcript: Transcript): Promise<void> {
  for (const name of HALL) cluster.signal(name, "SIGSTOP");
  transcript.add("fault", "Froze the four PCs, as if the hall had lost its uplink.");
  const refusal = await client.lock("any", { timeoutMs: REFUSAL_MS }).catch((error: unknown) => error);
  if (!(refusal instanceof IdpsError)) throw new Error("Three hosts of seven answered on majorities.");
  transcript.add("seen", `On majorities the three servers stop answering: ${refusal.code}.`);
  await (await client.lock("printer")).release();
  transcript.add("seen", "They still lock the printer, a quorum lock that only they share.");
  for (const name of HALL) cluster.signal(name, "SIGCONT");
}

async function loseHallOnPlan(cluster: LocalCluster, client: Cluster, transcript: Transcript): Promise<void> {
  const { loaded } = cluster;
  const { coterie } = await optimize(readNetwork(example("quorums/two-rooms.toml")));
  const ids = coterie.map((quorum) => quorum.map((name) => findHost(loaded.config, name).id));
  await setCoterie(loaded, ids, { timeoutMs: PATIENCE_MS });
  transcript.add("note", `Planned and applied the quorums ${coterie.map(braces).join(" ")}.`);
  await Promise.all(HALL.map((name) => cluster.kill(name)));
  transcript.add("fault", "Killed the four PCs.");
  const balance = await client.object<Account>("Account", "till").deposit(1);
  if (balance !== 2) throw new Error(`The till has ${balance}, where 2 was right.`);
  transcript.add("good", "On the plan, three hosts of seven keep serving, with nothing lost.");
}
