// `idps demo --web`: keeps a cluster at work for the console until Ctrl-C. It leaves no kernel and no folder.
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type Cluster, connect } from "../../client/cluster.js";
import { consoleLink } from "../../console/token.js";
import { IdpsError } from "../../core/errors.js";
import { shellWord } from "../../core/text.js";
import { interrupted } from "../common/exit.js";
import { columns, print, say } from "../common/output.js";
import { LocalCluster } from "../local/cluster.js";
import { example } from "./scenarios/context.js";
import type { Account } from "./traffic.js";

const CUSTOMERS = ["alice", "bob", "carol", "dave"];
const CALL_MS = 40;
const HOLD_MS = 2500;
const DEADLOCK_MS = 45_000;
/** Long enough to see the host missing. */
const RESTART_MS = 10_000;

export async function runWebDemo(): Promise<never> {
  const stopped = interrupted();
  // A browser on the same machine takes the processors for longer than the fast timing allows.
  const cluster = await LocalCluster.create({ hosts: 3, allowFaults: true, timing: "relaxed" });
  await Promise.race([run(cluster), stopped]).finally(() => cluster.close());
  // Calls and waits are still under way, and have nothing left to wait for.
  process.exit(0);
}

async function run(cluster: LocalCluster): Promise<void> {
  const { loaded } = cluster;
  cluster.startAll();
  await cluster.waitUntilUp();
  await cluster.deploy(example("bank/bank.ts"));
  const client = await connect({ config: loaded.path });
  const links = loaded.config.hosts.map((host) => [host.name, consoleLink(loaded, host)]);
  say("A bank is running on three local kernels. Open any of these, and break things with the buttons:", "");
  say(columns(["HOST", "CONSOLE"], links));
  print(`\nFor other commands: export IDPS_CONFIG=${shellWord(loaded.path)}`);
  say(`A kernel that stops is started again after ${RESTART_MS / 1000} s. Ctrl-C ends the demo.`);

  const deposit = (name: string) => client.object<Account>("Account", name).deposit(randomInt(1, 100));
  await Promise.all([
    ...cluster.names.map((name) => revive(cluster, name)),
    ...CUSTOMERS.map((name) => repeat(CALL_MS, () => deposit(name))),
    ...Array.from({ length: 3 }, () => repeat(CALL_MS, () => usePrinter(client))),
    repeat(DEADLOCK_MS, () => Promise.all([transfer(client, "east", "west"), transfer(client, "west", "east")])),
  ]);
}

async function repeat(pauseMs: number, work: () => Promise<unknown>): Promise<never> {
  for (;;) {
    // The visitor may well have broken the quorum, and the console shows that.
    await work().catch((error: unknown) => {
      if (!(error instanceof IdpsError)) throw error;
    });
    await sleep(pauseMs);
  }
}

async function revive(cluster: LocalCluster, name: string): Promise<never> {
  for (;;) {
    await cluster.exited(name);
    await sleep(RESTART_MS);
    cluster.start(name);
    say(`Started ${name} again.`);
  }
}

async function usePrinter(client: Cluster): Promise<void> {
  await using _lock = await client.lock("printer");
  await sleep(HOLD_MS);
}

function transfer(client: Cluster, from: string, to: string): Promise<void> {
  return client.transaction(async (tx) => {
    await tx.object<Account>("Account", from).deposit(-10);
    await tx.object<Account>("Account", to).deposit(10);
  });
}
