import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import type { Diagnosis } from "../../cli/doctor/diagnosis.js";
import type { Account } from "../../examples/bank/bank.js";
import { connect } from "../../index.js";
import { codeBlocks } from "../support/docs.js";
import { CLIENT } from "./lab.js";
import { Machines } from "./machines.js";
import { openLab } from "./site.js";

const HOSTS = ["a", "b", "c"];
const CONFIG = "export IDPS_CONFIG=~/plant/cluster.toml";
const NEW_RELEASE = "99.0.0";

/** Runs a block of the docs where its first line says. */
async function follow(machines: Machines, block: string, host?: string): Promise<string> {
  if (block.startsWith("# On your machine, in the checkout\n")) return machines.sh(CLIENT, block);
  if (block.startsWith("# On your machine\n")) return machines.sh(CLIENT, `${CONFIG}\n${block}`);
  if (block.startsWith("# On one host, as root\n") && host) return machines.sh(host, block);
  expect(block).toMatch(/^# On each host, as root\n/);
  return (await Promise.all(HOSTS.map((name) => machines.sh(name, block)))).join("");
}

/** Gives a function that ends the deposits, and gives the balance after each. One that failed makes it reject. */
async function keepDepositing(config: string): Promise<() => Promise<number[]>> {
  const cluster = await connect({ config, timeoutMs: 60_000 });
  onTestFinished(() => cluster.close());
  const alice = cluster.object<Account>("Account", "alice");
  const balances: number[] = [];
  let isWanted = true;
  const done = (async () => {
    while (isWanted) balances.push(await sleep(20).then(() => alice.deposit(1)));
  })();
  done.catch(() => {});
  return () => {
    isWanted = false;
    return done.then(() => balances);
  };
}

it("follows the deployment page, upgrades under load, and has the doctor name each planted fault", async () => {
  const lab = await openLab(HOSTS);
  const machines = await Machines.create(lab);
  const idps = (line: string) => machines.sh(CLIENT, `${CONFIG}; idps ${line}`);
  const diagnose = async () => JSON.parse(await idps("doctor --json --timeout 20 || (($? == 1))")) as Diagnosis;
  const faultsOf = ({ findings }: Diagnosis) =>
    findings.filter(({ level }) => level === "fault").map(({ check, lan, hosts }) => ({ check, lan, hosts }));

  // The client's home is its checkout, so that nothing is written to the real one.
  await machines.sh(CLIENT, "cp -r $OWN/checkout/{package.json,examples} .");
  let printed = "";
  for (const block of codeBlocks("docs/operating/deployment.md", /^sh$/)) printed = await follow(machines, block);
  expect(printed).toMatch(/^Examined 3 of 3 hosts: no faults/);
  expect(printed).toMatch(/^5\nSequencer [abc], .*Types: Account/m);
  expect(printed.match(/^[abc] +(sequencer|voter) +up .* up +up /gm)).toHaveLength(3);
  expect(await machines.sh("a", "stat -c %U /proc/$(<$OWN/pid) /var/lib/idps/data/a")).toBe("idps\nidps\n");
  expect(await machines.sh("a", "systemd-analyze verify /etc/systemd/system/idps.service")).not.toContain(
    "idps.service",
  );
  await machines.sh("a", "systemd-analyze security --offline=true --threshold=20 /etc/systemd/system/idps.service");

  // The new release is this one under another number.
  await machines.sh(
    CLIENT,
    `mkdir new; tar -xf idps-*.tgz -C new; sed -i '0,/"version": ".*"/s//"version": "${NEW_RELEASE}"/' new/package.json
    tar -cf idps-NEW.tgz -C new package.json dist
    for ip in ${HOSTS.map((name) => lab.address(name, "a")).join(" ")}; do scp -p idps-NEW.tgz root@$ip:; done`,
  );
  const [prepare, upgrade, check] = codeBlocks("docs/operating/operations.md", /^sh$/).filter((block) =>
    block.startsWith("# On "),
  );
  await follow(machines, prepare);
  const stopDepositing = await keepDepositing(join(machines.home(CLIENT), "plant/cluster.toml"));
  for (const [index, host] of HOSTS.entries()) {
    await follow(machines, upgrade, host);
    expect((await follow(machines, check)).includes("warning (release)")).toBe(index < 2);
  }
  const balances = await stopDepositing();
  expect(balances.length).toBeGreaterThan(HOSTS.length);
  expect(balances).toEqual(balances.map((_, index) => 6 + index));

  const rules = [
    await lab.drop(
      { from: ["c"], lan: "b", match: "meta length > 1000" },
      { to: ["c"], lan: "b", match: "meta length > 1000" },
    ),
    await lab.drop({ to: ["b"], lan: "a", match: "ether daddr ff:ff:ff:ff:ff:ff ether type ip" }),
  ];
  const planted = await diagnose();
  expect(planted.hosts.map(({ release }) => release)).toEqual(HOSTS.map(() => NEW_RELEASE));
  expect(faultsOf(planted)).toEqual([
    { check: "broadcast", lan: "a", hosts: ["b"] },
    { check: "mtu", lan: "b", hosts: ["c"] },
  ]);
  const { problem, mend } = planted.findings[1];
  expect(readFileSync("docs/operating/deployment.md", "utf8")).toContain(`fault (mtu): ${problem}\n  ${mend}`);
  for (const rule of rules) await rule.lift();

  await machines.sh("b", `systemctl stop idps; printf %064d 7 > /var/lib/idps/cluster.key; systemctl start idps`);
  await expect
    .poll(async () => faultsOf(await diagnose()), { timeout: 60_000 })
    .toEqual([
      { check: "key", hosts: ["b"] },
      { check: "kernel", hosts: ["b"] },
    ]);
});
