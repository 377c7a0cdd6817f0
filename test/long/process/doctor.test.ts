import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import type { Diagnosis } from "../../../cli/doctor/diagnosis.js";
import type { LocalCluster } from "../../../cli/local/cluster.js";
import { clientFolder, idps, refusal } from "../../support/cli.js";
import { eventually, newCluster, startAll } from "../../support/cluster.js";

async function doctor(where: LocalCluster | string) {
  const { code, stdout } = await idps(where, "doctor --json --timeout 20");
  const diagnosis = JSON.parse(stdout) as Diagnosis;
  expect(code).toBe(diagnosis.ok ? 0 : 1);
  const faults = diagnosis.findings.filter(({ level }) => level === "fault");
  return { ...diagnosis, faults: faults.map(({ check, hosts }) => `${check} ${hosts}`) };
}

function standIn(cwd: string, host: string): void {
  const child = spawn(process.execPath, [resolve("dist/cli/main.js"), "doctor", "--stand-in", host], {
    cwd,
    stdio: "ignore",
  });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill();
    expect(await exited).toEqual([0, null]);
  });
}

it("checks files with no kernel, and the LANs and settings with stand-ins", async () => {
  const cluster = await newCluster({ hosts: 3 });
  const { dir, path } = cluster.loaded;
  expect((await doctor(cluster)).faults).toEqual(["reach h1", "reach h2", "reach h3"]);
  chmodSync(join(dir, "client.key"), 0o644);
  await refusal(idps(cluster, "doctor"), 2, /chmod 600/);
  chmodSync(join(dir, "client.key"), 0o600);

  // h3 has another client key, so the doctor gets in by the cluster's.
  const odd = clientFolder(cluster);
  writeFileSync(join(odd, "cluster.key"), readFileSync(join(dir, "cluster.key")), { mode: 0o600 });
  writeFileSync(join(odd, "client.key"), "7".repeat(64));
  writeFileSync(join(odd, "cluster.toml"), `lease_ms = 777\n${readFileSync(path, "utf8")}`);
  standIn(dir, "h1");
  standIn(dir, "h2");
  standIn(odd, "h3");
  await eventually(async () => {
    const { faults, hosts, links } = await doctor(cluster);
    expect(faults).toEqual(["key h3", "config h3"]);
    expect(hosts.map(({ answered }) => answered)).toEqual(["stand-in", "stand-in", "stand-in"]);
    expect(links.filter(({ loss, roundTripMs }) => loss < 1 && roundTripMs !== null)).toHaveLength(12);
  });
  const stranger = clientFolder(cluster);
  writeFileSync(join(stranger, "client.key"), "8".repeat(64));
  expect((await doctor(stranger)).faults).toEqual(["key h1", "key h2", "key h3"]);
  await refusal(idps(cluster, "doctor --stand-in h1"), 2, /in use/);
});

it("serves several doctors at once on the client key, and notices a file that changed under a kernel", async () => {
  const cluster = await startAll(await newCluster({ hosts: 3 }));
  const client = clientFolder(cluster);
  await eventually(async () => {
    for (const { faults } of await Promise.all([doctor(client), doctor(client)])) expect(faults).toEqual([]);
  });
  const { path } = cluster.loaded;
  writeFileSync(path, `lease_ms = 777\n${readFileSync(path, "utf8")}`);
  const problems = (await doctor(client)).findings.map(({ problem }) => problem);
  expect(problems).toContain("lease_ms changed on the disk of h2 after it started.");
});
