import { once } from "node:events";
import { connect as connectTcp, type Socket } from "node:net";
import { resolve } from "node:path";
import type { Cluster } from "idps";
import { beforeEach, describe, expect, it, onTestFinished } from "vitest";
import type { LocalCluster } from "../../../cli/local/cluster.js";
import type { Address } from "../../../core/cluster.js";
import { clientOf, deployedCluster, eventually, newCluster, statusOf } from "../../support/cluster.js";
import { bearer, curl, originOf } from "../../support/http.js";

const limited =
  (files: number, only?: string) =>
  (host: string, argv: string[]): string[] =>
    only && host !== only ? argv : ["sh", "-c", `ulimit -n ${files} && exec "$@"`, "sh", ...argv];
const warnings = (cluster: LocalCluster, host: string): number =>
  cluster.log(host).match(/refusing connections.*Raise the limit of \d+ open files/g)?.length ?? 0;

/** It has warned, and no more than once a minute. */
function expectFewWarnings(cluster: LocalCluster, sinceMs: number): void {
  expect(warnings(cluster, "h1")).toBeGreaterThan(0);
  expect(warnings(cluster, "h1")).toBeLessThan(1 + (performance.now() - sinceMs) / 60_000);
}

/** A connection that says nothing. */
async function silent({ ip, port }: Address): Promise<Socket> {
  const socket = connectTcp(port, ip).resume();
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect").catch(() => {});
  return socket.on("error", () => {});
}

describe.runIf(process.platform === "linux")("a kernel with few file descriptors", () => {
  let startMs = 0;
  beforeEach(() => {
    startMs = performance.now();
  });

  it("refuses surplus clients by name, goes on with its own work, and takes clients again when there is room", async () => {
    const options = { hosts: 1, wrap: limited(256), settings: ["call_limit_ms = 2000"] };
    const cluster = await deployedCluster(options, resolve("test/support/unruly.ts"));
    const first = await clientOf(cluster);
    const idle: Cluster[] = [];
    let refusal: unknown;
    while (!refusal && idle.length < 150)
      await clientOf(cluster, { timeoutMs: 3000 }).then(
        (client) => idle.push(client),
        (error) => {
          refusal = error;
        },
      );
    expect(idle.length).toBeGreaterThan(30);
    expect(refusal).toMatchObject({
      code: "UNAVAILABLE",
      message: expect.stringContaining("no room for more clients"),
    });
    expect((await statusOf(cluster)).hosts).toMatchObject([
      { state: "up", warnings: [{ problem: expect.stringContaining("no room") }] },
    ]);

    const address = cluster.loaded.config.hosts[0]?.addresses[0] as Address;
    await Promise.all(Array.from({ length: 300 }, () => silent(address)));
    // These take new threads, and new files for the log and a checkpoint.
    const spins = ["a", "b", "c", "d"].map((key) => first.object("Unruly", key).spin());
    for (const outcome of await Promise.allSettled(spins))
      expect(outcome).toMatchObject({ reason: { code: "CALL_LIMIT" } });
    for (let call = 0; call < 10; call++) await first.object("Unruly", "e").echo(Buffer.alloc(2 << 20));
    expect(await first.object("Unruly", "e").add()).toBe(1);

    await Promise.all(idle.map((client) => client.close()));
    expect(await (await clientOf(cluster)).object("Unruly", "e").add()).toBe(2);
    expect(cluster.log("h1")).not.toContain("EMFILE");
    expectFewWarnings(cluster, startMs);
  });

  it("sends clients to a kernel that has room", async () => {
    const cluster = await deployedCluster({ hosts: 2, wrap: limited(128, "h1") });
    for (let count = 1; count <= 55; count++) {
      const client = await clientOf(cluster, { host: "h1" });
      expect(await client.object("Counter", "c").add(1)).toBe(count);
    }
    expectFewWarnings(cluster, startMs);
    expect(warnings(cluster, "h2")).toBe(0);
  });

  it("answers surplus HTTP connections with 503, and probes as ever", async () => {
    const cluster = await deployedCluster({ hosts: 1, wrap: limited(256) });
    const origin = originOf(cluster, "h1");
    const call = () => curl(`${origin}/v1/objects/Counter/c/add`, ["-H", `authorization: ${bearer(cluster)}`], "[0]");
    expect((await call()).status).toBe(200);
    const address = { ip: new URL(origin).hostname, port: Number(new URL(origin).port) };
    const sockets: Socket[] = [];
    for (let count = 0; count < 256; count++) {
      const socket = await silent(address);
      sockets.push(socket);
      // A stream keeps its connection, however long the rest takes.
      socket.write(`GET /v1/topics/news HTTP/1.1\r\nHost: localhost\r\nAuthorization: ${bearer(cluster)}\r\n\r\n`);
      await Promise.race([once(socket, "data"), once(socket, "close")]).catch(() => {});
    }
    expect(await call()).toEqual({ status: 503, text: expect.stringContaining("no room for more HTTP connections") });
    expect((await curl(`${origin}/readyz`)).status).toBe(200);
    for (const socket of sockets) socket.destroy();
    await eventually(async () => expect((await call()).status).toBe(200));
    expectFewWarnings(cluster, startMs);
  });

  it("keeps its own descriptors through a burst of HTTP connections, and tells the surplus so", async () => {
    const cluster = await deployedCluster({ hosts: 1, wrap: limited(256) });
    const client = await clientOf(cluster);
    const { hostname: ip, port } = new URL(originOf(cluster, "h1"));
    const answers: string[] = [];
    // They all wait in the system's backlog, and so arrive before the HTTP process has started.
    cluster.signal("h1", "SIGSTOP");
    const sockets = await Promise.all(Array.from({ length: 300 }, () => silent({ ip, port: Number(port) })));
    for (const socket of sockets) socket.once("data", (chunk) => answers.push(String(chunk)));
    cluster.signal("h1", "SIGCONT");
    expect(await client.object("Counter", "c").add(1)).toBe(1);
    await eventually(() => expect(answers.length).toBeGreaterThan(100));
    for (const answer of answers) expect(answer).toMatch(/^HTTP\/1.1 503 .*"OVERLOADED"/s);
    for (const socket of sockets) socket.destroy();
    await eventually(async () => expect((await curl(`${originOf(cluster, "h1")}/readyz`)).status).toBe(200));
    expect(cluster.log("h1").match(/turning away|EMFILE/g)).toEqual(["turning away"]);
  });

  it("does not start with too few for any client, and says how many it needs", async () => {
    const cluster = await newCluster({ hosts: 1, wrap: limited(80) });
    cluster.start("h1");
    await eventually(() => expect(cluster.isRunning("h1")).toBe(false));
    expect(await cluster.exited("h1")).toMatchObject({ code: 2 });
    expect(cluster.log("h1")).toMatch(/needs 1\d\d open files at least\. Raise the limit of 80/);
  });
});
