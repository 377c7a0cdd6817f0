import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { type ClusterStatus, clusterStatus, survey } from "../../client/admin/status.js";
import { credentialsFor, type Dial, tlsDial } from "../../client/transport/dial.js";
import { loadConfig } from "../../core/config/index.js";
import { clientFolder, idps, output, refusal } from "../support/cli.js";
import { eventually, newCluster, PATIENCE_MS, sharedCluster, statusOf } from "../support/cluster.js";

const shared = sharedCluster({ hosts: 3 });

it("shows healthy hosts, bad links, and a host that is frozen", async () => {
  const cluster = shared();
  const up = { state: "up", role: "voter", position: expect.any(Number), checksum: expect.any(Number) };
  const status = JSON.parse(await output(idps(clientFolder(cluster), "status --json --timeout 30"))) as ClusterStatus;
  expect(status).toMatchObject({ types: expect.arrayContaining(["Box"]), hosts: [up, up, up] });

  await output(idps(cluster, "fault h1 cut-lan b"));
  await eventually(async () =>
    expect((await statusOf(cluster)).badLinks).toContainEqual({ from: "h2", to: "h1", lan: "b", state: "down" }),
  );
  cluster.signal("h3", "SIGSTOP");
  await eventually(async () => {
    const table = await output(idps(cluster, "status"));
    expect(table).toMatch(/^Sequencer h[12], term \d+\./);
    expect(table).toMatch(/^h1 +\w+ +up +\d+ +[0-9a-f]{8} +up +down/m);
    expect(table).toMatch(/^h3 +voter +down +- +- +down +down/m);
    expect(table).toContain("LAN b between h1 and h2 is down.");
    expect(table).toContain("Cannot reach h3: it does not answer.");
  });
});

it("hears a host whose quicker LAN passes a handshake and drops large packets", async () => {
  const { loaded } = shared();
  const real = tlsDial(credentialsFor(loaded, "client"));
  let dropped = 0;
  const dial: Dial = (address, lan, events) =>
    real(address, lan, {
      ...events,
      onPacket(packet) {
        if (lan === 1) void eventually(() => expect(dropped).toBeGreaterThan(0)).then(() => events.onPacket(packet));
        else if (packet.length > 500) dropped++;
        else events.onPacket(packet);
      },
    });
  const answers = await survey(dial, loaded.config.hosts, PATIENCE_MS);
  expect(answers.map(({ report }) => report?.name)).toEqual(["h1", "h2", "h3"]);
});

it("names a sequencer that only its peers can reach, and sees through mixed-up addresses", async () => {
  const cluster = shared();
  const path = join(clientFolder(cluster), "cluster.toml");
  const text = readFileSync(path, "utf8");
  await eventually(async () => {
    const sequencer = await cluster.sequencer();
    const [a, b] = cluster.loaded.config.hosts.find(({ name }) => name === sequencer)?.addresses ?? [];
    // Fifty further on is still this cluster's block, and no host's.
    const moved = (port = 0) => [`:${port}"`, `:${port + 50}"`] as const;
    writeFileSync(path, text.replace(...moved(a?.port)).replace(...moved(b?.port)));
    const status = await clusterStatus(loadConfig(path));
    expect(status.sequencer).toBe(sequencer);
    expect(status.hosts.filter(({ state }) => state === "down")).toMatchObject([{ name: sequencer }]);
  });

  writeFileSync(
    path,
    text.replace(/^id = ([12])\b/gm, (_, id) => `id = ${3 - Number(id)}`),
  );
  const { hosts } = await clusterStatus(loadConfig(path), { timeoutMs: 30_000 });
  expect(hosts[0]).toMatchObject({ state: "down", error: expect.stringContaining("another host's kernel") });
});

it("succeeds with every host down, and fails only without a cluster file", async () => {
  const cluster = await newCluster({ hosts: 1 });
  expect(JSON.parse(await output(idps(cluster, "status --json")))).toMatchObject({
    sequencer: null,
    hosts: [{ name: "h1", state: "down", position: null, checksum: null, lans: { a: "down", b: "down" } }],
  });
  await refusal(idps(cluster, "status --config other.toml"), 2, /other\.toml: there is no such file.*idps init/);
});

it("names a host that a delivery fault stopped while the cluster was idle", async () => {
  const cluster = shared();
  expect(await output(idps(cluster, "fault h3 reorder-delivery"))).toContain("h3 swaps its next two deliveries");
  await eventually(() => expect(cluster.isRunning("h3")).toBe(false));
  expect((await cluster.exited("h3")).code).toBe(70);
  expect(await output(idps(cluster, "status --timeout 30"))).toContain("h3 has fail-stopped");
});
