import { setTimeout as sleep } from "node:timers/promises";
import { KernelLink } from "../dist/client/admin/kernel-link.js";
import { credentialsFor, tlsDial } from "../dist/client/transport/dial.js";
import { TIGHTEST, withEtcd } from "./etcd.js";
import { aFollower, type Idps, withIdps } from "./idps.js";
import { type Effort, longestGap, median, row, times } from "./measure.js";

/** Makes a fault ready, and gives the function that strikes. */
type Trial = (idps: Idps, attempt: number) => Promise<() => unknown>;

const toSequencer =
  (signal: NodeJS.Signals): Trial =>
  async ({ hosts }) => {
    const name = await hosts.sequencer();
    return () => hosts.signal(name, signal);
  };

const TRIALS: Record<string, Trial> = {
  "no fault: the machine's own pauses": async () => () => {},
  "sequencer killed": toSequencer("SIGKILL"),
  "sequencer frozen": toSequencer("SIGSTOP"),
  "sequencer stopped gracefully": toSequencer("SIGTERM"),
  "another host killed": async (idps) => {
    const name = await aFollower(idps);
    return () => idps.hosts.signal(name, "SIGKILL");
  },
  "a LAN cut": async ({ hosts: { loaded } }, attempt) => {
    // Connected beforehand, or the handshakes would hold up this process's calls and pass for a gap.
    const dial = tlsDial(credentialsFor(loaded, "cluster"));
    const links = await Promise.all(loaded.config.hosts.map((host) => KernelLink.open(dial, host, 5000)));
    const fault = { kind: "cut-lan", lan: attempt % 2 } as const;
    return () => Promise.all(links.map((link) => link.ask({ op: "fault", fault }, 5000).finally(() => link.close())));
  },
};

async function restore({ hosts }: Idps): Promise<void> {
  for (const name of hosts.names) if (hosts.isRunning(name)) hosts.signal(name, "SIGCONT");
  hosts.startAll();
  await hosts.waitUntilUp();
  await Promise.all(hosts.names.map((name) => hosts.fault(name, { kind: "heal" })));
  await sleep(700);
}

export async function failover({ tries }: Effort): Promise<void> {
  row(`longest gap between acknowledgements, ${tries} tries`, "median ms", "worst ms");
  const medians = new Map<string, number>();
  const repeat = async (label: string, once: (attempt: number) => Promise<number>): Promise<void> => {
    const gaps: number[] = [];
    while (gaps.length < tries) gaps.push(await once(gaps.length));
    medians.set(label, median(gaps));
    row(label, median(gaps).toFixed(1), Math.max(...gaps).toFixed(1));
  };

  await withIdps({}, async (idps) => {
    for (const [label, trial] of Object.entries(TRIALS)) {
      await repeat(`idps, ${label}`, async (attempt) =>
        longestGap(idps.put, await trial(idps, attempt)).finally(() => restore(idps)),
      );
    }
  });
  await withEtcd(TIGHTEST, async ({ servers, leader, through }) => {
    for (const [label, signal] of [
      ["killed", "SIGKILL"],
      ["frozen", "SIGSTOP"],
    ] as const) {
      await repeat(`etcd at its tightest, leader ${label}`, async () => {
        const node = await leader();
        const gap = await through((node + 1) % 3, (put) => longestGap(put, () => servers.signal(node, signal)));
        await servers.kill(node);
        servers.start(node);
        await sleep(500);
        return gap;
      });
    }
  });

  console.log();
  for (const how of ["killed", "frozen"]) {
    const [ours = 0, theirs = 0] = [`idps, sequencer ${how}`, `etcd at its tightest, leader ${how}`].map((label) =>
      medians.get(label),
    );
    row(`sequencer ${how}, to etcd`, times(ours, theirs));
  }
}
