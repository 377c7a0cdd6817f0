import { chmodSync, copyFileSync, cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "idps";
import { expect, it, onTestFinished } from "vitest";
import type { LocalCluster } from "../../../cli/local/cluster.js";
import { credentialsFor, tlsDial } from "../../../client/transport/dial.js";
import { loadConfig } from "../../../core/config/index.js";
import { newKeyText } from "../../../core/config/keys.js";
import { clientFolder, idps, output, refusal, scratchFolder } from "../../support/cli.js";
import { agreement, clientOf, eventually, newCluster, OBJECTS, startAll, statusOf } from "../../support/cluster.js";
import { bearer, curl, originOf } from "../../support/http.js";
import { Load } from "../../support/load.js";

// The steps of docs/operating/operations.md, with a folder for each machine.

const KEYS = ["cluster.key", "client.key"];
const HOSTS = [1, 2, 3].map((n) => `h${n}=127.0.1.${n},127.0.2.${n}`);
// Only Linux has all of 127/8 on loopback.
const itOnLinux = it.runIf(process.platform === "linux");

async function site(hosts: readonly string[]) {
  const folders = new Map(hosts.map((spec) => [spec.split("=")[0] as string, scratchFolder()]));
  const folderOf = (host: string): string => folders.get(host) as string;
  const wrap = (host: string, argv: string[]): string[] =>
    argv.with(argv.indexOf("--config") + 1, join(folderOf(host), "cluster.toml"));
  const cluster = await newCluster({ hosts, mode: "unicast", wrap, settings: ["lease_ms = 10000"] });
  for (const folder of folders.values()) cpSync(cluster.loaded.dir, folder, { recursive: true });
  await (await startAll(cluster)).deploy(OBJECTS);
  const copy = (files: readonly string[], to: string): void => {
    for (const file of files) copyFileSync(join(cluster.loaded.dir, file), join(to, file));
  };
  return { cluster, folderOf, copy };
}

/** The cluster as seen from a machine that only runs clients. */
function seenFrom(cluster: LocalCluster, dir: string): LocalCluster {
  return { names: cluster.names, loaded: { ...cluster.loaded, dir, path: join(dir, "cluster.toml") } } as LocalCluster;
}

function renumber(cluster: LocalCluster, from: number, to: number): void {
  const { path } = cluster.loaded;
  writeFileSync(
    path,
    readFileSync(path, "utf8").replaceAll(new RegExp(`(127\\.0\\.[12])\\.${from}\\b`, "g"), `$1.${to}`),
  );
  cluster.reload();
}

async function restart(cluster: LocalCluster, host: string): Promise<void> {
  cluster.signal(host, "SIGTERM");
  await cluster.exited(host);
  await startAll(cluster);
}

itOnLinux(
  "renumbers every host, one onto another's old address, under clients whose file stays as it was",
  async () => {
    const { cluster, folderOf, copy } = await site(HOSTS);
    const remote = seenFrom(cluster, clientFolder(cluster));
    const load = await Load.start(remote);
    const lock = await (await clientOf(remote)).lock("held");
    for (const [from, to] of [
      [1, 11],
      [2, 1],
      [3, 13],
    ] as const) {
      renumber(cluster, from, to);
      for (const host of cluster.names) copy(["cluster.toml"], folderOf(host));
      await restart(cluster, `h${from}`);
      await output(idps(cluster, "doctor --wait 40"));
      await load.advance(120);
    }
    await eventually(async () => {
      const { text } = await curl(`${originOf(cluster, "h1")}/v1/overview`, [
        "-H",
        `authorization: ${bearer(cluster)}`,
      ]);
      expect(JSON.parse(text).hosts).toMatchObject([{ state: "up" }, { state: "up" }, { state: "up" }]);
    });
    // The one address that the clients' file still has right is that of another host, and now it is silent too.
    await cluster.kill("h2");
    await load.advance(120);
    await load.finish();
    expect(lock.signal.aborted).toBe(false);
  },
);

itOnLinux("takes a new address from the client's file when no kernel is left to tell it", async () => {
  const { cluster, folderOf, copy } = await site(HOSTS.slice(0, 1));
  const remote = seenFrom(cluster, clientFolder(cluster));
  const load = await Load.start(remote);
  writeFileSync(remote.loaded.path, "half a file [");
  renumber(cluster, 1, 11);
  copy(["cluster.toml"], folderOf("h1"));
  await restart(cluster, "h1");
  copy(["cluster.toml"], remote.loaded.dir);
  await load.advance(100);
  await load.finish();
});

itOnLinux("changes both keys under load with no restart, and then refuses the old ones", async () => {
  const { cluster, folderOf, copy } = await site(HOSTS);
  const remote = seenFrom(cluster, clientFolder(cluster));
  const [oldClient, oldOperator] = [clientFolder(cluster), clientFolder(cluster)];
  copy(KEYS, oldOperator);
  const load = await Load.start(remote);
  const lock = await (await clientOf(remote)).lock("held");
  const member = await (await clientOf(remote)).group("g");
  const forgotten = await connect({ config: join(oldClient, "cluster.toml") });
  onTestFinished(() => forgotten.close());
  const oldDial = tlsDial(credentialsFor(loadConfig(join(oldClient, "cluster.toml")), "client"));
  const oldToken = bearer(cluster);
  const statusWith = async (token: string): Promise<number> =>
    (await curl(`${originOf(cluster, "h1")}/v1/objects/Counter/c/add`, ["-H", `authorization: ${token}`], "[0]"))
      .status;
  const stream = await fetch(`${originOf(cluster, "h1")}/v1/topics/news`, { headers: { authorization: oldToken } });
  const streamEnd = stream.text().catch(() => "cut off");
  const boots = cluster.names.map((host) => cluster.pid(host));
  const refused = async (line: string, why: RegExp): Promise<void> => {
    const before = KEYS.map((file) => readFileSync(join(cluster.loaded.dir, file), "utf8"));
    expect(await idps(cluster, line)).toMatchObject({ code: 1, stderr: expect.stringMatching(why) });
    expect(KEYS.map((file) => readFileSync(join(cluster.loaded.dir, file), "utf8"))).toEqual(before);
  };
  /** Each host runs for a while one step ahead of those after it. */
  const copyToHosts = async (hosts = cluster.names): Promise<void> => {
    for (const host of hosts) {
      const changes = (): number => cluster.log(host).split(".key has changed").length;
      const before = changes();
      copy(KEYS, folderOf(host));
      await eventually(() => expect(changes()).toBe(before + 2));
      await load.advance(60);
    }
  };

  await refusal(idps(cluster, "key use"), 2, /Begin with "idps key add"/);
  await output(idps(cluster, "key add"));
  await refusal(idps(cluster, "key retire"), 2, /Run "idps key use" first/);
  await copyToHosts(["h1", "h2"]);
  await refused("key use --timeout 0.5", /h3 does not have this machine's cluster\.key/);
  await copyToHosts(["h3"]);

  await output(idps(cluster, "key use"));
  await refusal(idps(cluster, "key add"), 2, /Finish the last change/);
  await copyToHosts();
  copy(["client.key"], remote.loaded.dir);
  await refused("key retire --timeout 0.5", /A client at 127\.\S+ still uses the old client key/);
  expect(await forgotten.object("Counter", "c").add(1)).toBe(1);
  await forgotten.close();
  // As an idle client's is after its kernel has restarted.
  const silent = await new Promise((resolve, reject) => {
    const events = { onPacket: () => resolve(pipe), onActivity() {}, onClose: reject };
    const pipe = oldDial(cluster.loaded.config.hosts[0].addresses[0], 0, events);
  });
  await refused("key retire --timeout 0.5", /still uses the old client key/);
  silent.close();
  expect([await statusWith(oldToken), await statusWith(bearer(cluster))]).toEqual([200, 200]);
  expect(await Promise.race([streamEnd, "open"])).toBe("open");
  await output(idps(cluster, "key retire --timeout 30"));
  const late = await connect({ config: join(oldClient, "cluster.toml") });
  onTestFinished(() => late.close());
  await copyToHosts();
  copy(["client.key"], remote.loaded.dir);
  expect(await output(idps(cluster, "key check --timeout 30"))).toMatch(/cluster\.key, and accepts no other/);

  expect(await streamEnd).toBe("cut off");
  expect([await statusWith(oldToken), await statusWith(bearer(cluster))]).toEqual([401, 200]);
  await expect(late.object("Counter", "c", { timeoutMs: 1500 }).add(1)).rejects.toMatchObject({
    outcome: "not-run",
    message: expect.stringContaining("does not accept this client key"),
  });
  await refusal(idps(oldClient, "status --timeout 30"), 2, /does not accept this client key/);
  await refusal(idps(oldOperator, "fault h1 heal"), 2, /does not accept this cluster key/);
  await (await (await clientOf(remote)).group("g")).send("to a member that joined under the old key");
  await load.advance(60);
  await load.finish();
  expect([lock.signal.aborted, member.signal.aborted]).toEqual([false, false]);
  expect(cluster.names.map((host) => cluster.pid(host))).toEqual(boots);
  expect((await statusOf(cluster)).hosts.map(({ counters }) => counters?.damagedFrames)).toEqual([0, 0, 0]);
  await agreement(cluster);

  await cluster.kill("h3");
  copyFileSync(join(oldOperator, "cluster.key"), join(folderOf("h3"), "cluster.key"));
  cluster.start("h3");
  await eventually(() => expect(cluster.log("h1")).toMatch(/frames from h3 .* fail authentication/));
});

itOnLinux("goes on with its keys when a file is replaced by a stranger's, or spoilt", async () => {
  const { cluster, folderOf } = await site(HOSTS.slice(0, 1));
  writeFileSync(join(folderOf("h1"), "cluster.key"), newKeyText());
  chmodSync(join(folderOf("h1"), "client.key"), 0o644);
  await eventually(() => {
    expect(cluster.log("h1")).toMatch(/going on with the cluster key as it was.*restart the kernel/);
    expect(cluster.log("h1")).toMatch(/going on with the client key as it was.*chmod 600/);
  });
  await cluster.deploy(OBJECTS);
  expect(await (await clientOf(cluster)).object("Counter", "c").add(1)).toBe(1);
});
