import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { LAN_NAMES } from "../../core/cluster.js";
import { dataDir } from "../../core/config/index.js";
import { idps, output } from "../support/cli.js";
import { eventually, followerOf, newCluster, startAll } from "../support/cluster.js";
import { curl } from "../support/http.js";
import { run } from "./lab.js";
import { Machines } from "./machines.js";
import { openLab, Site } from "./site.js";
import { until } from "./until.js";

// Nothing starts the kernels of a Site again, so what passes here passes under any unit, or none.

/** From the end of a fault until the cluster serves. */
const PROMISED_MS = 15_000;

const allLog = ({ kernels, names }: Site, words: RegExp) =>
  until(`every log says ${words}`, () => names.every((name) => words.test(kernels.log(name))));

test("hosts that boot before their network wait for it, and take each address as it comes", async () => {
  const site = await Site.create({ timing: "relaxed", settings: ['http.listen = "lans"'] });
  const { lab, kernels, names } = site;
  for (const name of names) for (const lan of LAN_NAMES) await lab.setAddress(name, lan, "delete");
  await lab.setAddress("h1", "a", "add", "10.77.9.1");
  kernels.startAll();
  await allLog(site, /waiting for an address: none of the addresses/);
  expect(kernels.log("h1")).toMatch(
    /\(10.77.1.1, 10.77.2.1\) is on this machine, which has 10.77.9.1\. .*correct them/,
  );
  kernels.signal("h3", "SIGTERM");
  expect(await kernels.exited("h3")).toEqual({ code: 0, signal: null });
  kernels.start("h3");

  for (const name of names) await lab.setAddress(name, "b", "add");
  await kernels.waitUntilUp(names, PROMISED_MS);
  await site.boot();

  // Then only the LAN that came late is left, for kernels, clients and HTTP.
  for (const name of names) await lab.setAddress(name, "a", "add");
  await site.untilSound();
  await lab.drop({ lan: "b" });
  await site.verify(await site.load());
  for (const name of names)
    await until(
      `${name} serves HTTP`,
      async () => (await curl(`http://${lab.address(name, "a")}:7404/readyz`)).status === 200,
    );
});

test("hosts whose disks are all full, at the start or for 20 s under load, serve once there is room", async () => {
  const site = await Site.create({ timing: "relaxed" });
  const { kernels, names } = site;
  const folders = names.map((name) => dataDir(kernels.loaded, name));
  for (const folder of folders) {
    mkdirSync(folder, { recursive: true });
    await run(["mount", "-t", "tmpfs", "-o", "size=32m", "disk", folder]);
    onTestFinished(async () => void (await run(["umount", "--lazy", folder])));
  }
  const fill = (): void => {
    for (const folder of folders)
      expect(() => writeFileSync(join(folder, "ballast"), Buffer.alloc(33 << 20))).toThrow("ENOSPC");
  };
  const makeRoom = (): Promise<void> => {
    for (const folder of folders) rmSync(join(folder, "ballast"));
    return kernels.waitUntilUp(names, PROMISED_MS);
  };

  fill();
  kernels.startAll();
  await allLog(site, /Cannot write to .*ENOSPC/);
  expect(await output(idps(kernels, "status --timeout 20"))).toMatch(/^No host serves: .* wait for their disks/);
  await makeRoom();
  await site.boot();

  const load = await site.load();
  fill();
  // The last of them may find itself without a quorum, and so with nothing to write.
  await until(
    "a quorum has failed",
    () => names.filter((name) => /ENOSPC.*ENOSPC/s.test(kernels.log(name))).length > 1,
  );
  const fault = sleep(20_000);
  expect(await output(idps(kernels, "status --timeout 20"))).toMatch(/^h\d cannot write to \S+, and waits: ENOSPC/m);
  expect((await idps(kernels, "doctor")).stdout).toMatch(/fault \(disk\): h\d cannot write/);
  await fault;
  await makeRoom();
  await site.verify(load);
  expect(await output(idps(kernels, "status --timeout 20"))).toMatch(/^h\d could not write to its disk until/m);
});

test.each(["multicast", "broadcast"] as const)("%s comes back on an interface that is made anew", async (mode) => {
  const site = await Site.start({ mode, timing: "relaxed" });
  const { lab, kernels } = site;
  for (const index of [77, 77]) {
    // Frozen, so that it never sees the interface gone. The second time, not even the interface's number changes.
    kernels.signal("h2", "SIGSTOP");
    await lab.remakeInterface("h2", "a", index);
    await until("it has a carrier", async () =>
      (await run(lab.on("h2", ["ip", "link", "show", "lan-a"]))).includes("state UP"),
    );
    kernels.signal("h2", "SIGCONT");
    // A link stays "up" for a while after a fault, but the doctor measures it.
    await eventually(async () => {
      const { links } = JSON.parse((await idps(kernels, "doctor --json")).stdout) as { links: { groupLoss: number }[] };
      expect(links.filter(({ groupLoss }) => groupLoss < 0.5)).toHaveLength(12);
    });
  }
  await site.untilSound();
});

test("status and the doctor name a host whose addresses share an interface or a subnet", async () => {
  const site = await Site.create({ timing: "relaxed" });
  const { lab, kernels } = site;
  await lab.setAddress("h1", "b", "delete");
  await lab.setAddress("h1", "a", "add", lab.address("h1", "b"));
  await lab.setAddress("h2", "b", "delete");
  await run(lab.on("h2", ["ip", "address", "add", `${lab.address("h2", "b")}/16`, "dev", "lan-b"]));
  await startAll(kernels);
  for (const command of ["status --timeout 20", "doctor --timeout 20"]) {
    expect((await idps(kernels, command)).stdout.match(/Both addresses.*, so/g)).toEqual([
      "Both addresses of h1 (10.77.1.1 and 10.77.2.1) are on one interface, lan-a, so",
      "Both addresses of h2 (10.77.1.2 and 10.77.2.2) are on one subnet, so",
    ]);
  }
});

test("a host that keeps fail-stopping is named, though it is up again each time", async () => {
  const cluster = await startAll(await newCluster({ hosts: 3, timing: "relaxed" }));
  const victim = await followerOf(cluster);
  for (let stops = 0; stops < 3; stops++) {
    expect((await cluster.report(victim)).warnings?.filter(({ check }) => check === "kernel")).toEqual([]);
    await cluster.fault(victim, { kind: "corrupt-delivery" });
    expect((await cluster.exited(victim)).code).toBe(70);
    await startAll(cluster);
  }
  expect(await output(idps(cluster, "status --timeout 20"))).toContain(
    `${victim} has fail-stopped 3 times in the last day`,
  );
});

test("the unit starts a kernel again however often it ends, but not one that was removed", async () => {
  const lab = await openLab(["a"]);
  const machines = await Machines.create(lab);
  const sh = (script: string) => machines.sh("a", `idps() { node $OWN/checkout/dist/cli/main.js "$@"; }\n${script}`);
  // Quicker restarts only bring a limit nearer.
  await sh(`idps init --local 3 --timing relaxed
    idps unit --host h1 --user root | sed 's/^RestartSec=.*/RestartSec=0.1/' > /etc/systemd/system/idps.service
    chmod 644 client.key
    systemctl start idps`);
  const exits = async () => (await sh("cat $OWN/journal")).match(/(?<=^exited with )\d+/gm) ?? [];
  await until("it has failed to start 7 times", async () => (await exits()).length >= 7);
  expect(await sh("cat $OWN/journal")).toContain("chmod 600");
  await sh(`chmod 600 client.key
    for host in h2 h3; do
      node $OWN/checkout/dist/cli/main.js kernel --host $host &>/dev/null &
      echo $! >>others
    done`);
  onTestFinished(async () => void (await sh("kill $(<others)")));
  const isUp = async () => /^h1 +\w+ +up/m.test(await sh("idps status"));
  await until("it is up", isUp);

  await sh("kill $(<$OWN/pid)");
  await until("it has shut down, and is up again", async () => (await exits()).at(-1) === "0" && isUp());
  await sh("idps host remove h1");
  await until("the unit has ended", async () => (await sh("systemctl is-active idps")) === "inactive\n");
  expect((await exits()).at(-1)).toBe("78");
});
