import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterEach, beforeEach, expect, it } from "vitest";
import { TIMINGS } from "../../core/cluster.js";
import { loadConfig } from "../../core/config/index.js";

const MAIN = resolve("dist/cli/main.js");
let cwd: string;
beforeEach(() => {
  cwd = mkdtempSync(join(tmpdir(), "idps-init-"));
});
afterEach(() => rmSync(cwd, { recursive: true }));

const idps = (line: string) => spawnSync(process.execPath, [MAIN, ...line.split(" ")], { cwd, encoding: "utf8" });
const written = (path: string) => loadConfig(join(cwd, path)).config;

it("does not seem to name the parent folder when it writes to this one", () => {
  expect(idps("init --dir . --local 3").stdout).toContain("client.key in this folder.\n");
});

it("writes a local cluster, and never overwrites it", () => {
  const first = idps("init --dir d --local 4 --observer h4 --timing relaxed");
  expect(first).toMatchObject({ status: 0, stderr: "" });
  expect(first.stdout).toContain("idps kernel --config d/cluster.toml --host h4");
  const config = written("d/cluster.toml");
  expect(config).toMatchObject({ mode: "unicast", mtu: 65535, timing: TIMINGS.relaxed });
  expect(config.hosts.map((host) => host.role)).toEqual(["voter", "voter", "voter", "observer"]);

  const key = readFileSync(join(cwd, "d/cluster.key"));
  expect(idps("init --dir d --local 3")).toMatchObject({ status: 2, stderr: expect.stringContaining("exists") });
  expect(readFileSync(join(cwd, "d/cluster.key"))).toEqual(key);
  expect(written("d/cluster.toml")).toEqual(config);
});

it("writes real hosts and lists their ports", () => {
  const { stdout } = idps(
    "--config p/x.toml init --port 8000 --host a=127.0.1.1,127.0.2.1 --host b=127.0.1.2,127.0.2.2",
  );
  expect(stdout).toContain("LAN b: UDP and TCP 8003; UDP 8001 for broadcast");
  const config = written("p/x.toml");
  expect(config).toMatchObject({ mode: "broadcast", mtu: 1500, lans: [{ port: 8000 }, { port: 8001 }] });
  expect(config.lans[0]?.group).not.toBe(config.lans[1]?.group);
  expect(config.hosts[1]?.addresses.map(({ ip, port }) => `${ip}:${port}`)).toEqual([
    "127.0.1.2:8002",
    "127.0.2.2:8003",
  ]);
});

it("warns of one LAN", () => {
  expect(idps("init --host a=127.0.1.1 --config x.toml").stderr).toContain("warning: with one LAN");
  expect(written("x.toml").lans).toHaveLength(1);
});

it("warns of a host whose two addresses seem to be on one subnet, and of no other", () => {
  const { status, stderr } = idps("init --host a=127.0.1.1,127.0.1.2 --host b=127.0.1.3,127.0.2.3");
  expect(status).toBe(0);
  expect(stderr.match(/Both.*?subnet,/g)).toEqual([
    "Both addresses of a (127.0.1.1 and 127.0.1.2) seem to be on one subnet,",
  ]);
});

it.each([
  ["init", "--local N"],
  ["init --local 31", "from 1 to 30"],
  ["init --local three", "whole number"],
  ["init --local 3 --mtu 100", "576"],
  ["init --local 3 --observer h9", "names no host"],
  ["init --host a=127.0.1.1,127.0.2.1 --host b=127.0.1.2", "needs 2 addresses"],
  ["init --host a=127.0.1.1:x", '"127.0.1.1:x'],
])("refuses `%s` in one line and writes nothing", (line, advice) => {
  const { status, stdout, stderr } = idps(line);
  expect({ status, stdout }).toEqual({ status: 2, stdout: "" });
  expect(stderr).toMatch(/^idps: [^\n]+\n$/);
  expect(stderr).toContain(advice);
  expect(readdirSync(cwd)).toEqual([]);
});

it("exits with 1 when it cannot write", () => {
  writeFileSync(join(cwd, "file"), "");
  expect(idps("init --local 3 --dir file/d")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("cannot write"),
  });
});

it("has a version and an example", () => {
  expect(idps("--version")).toMatchObject({ status: 0, stdout: expect.stringMatching(/^\d+\.\d+\.\d+/) });
  expect(idps("init --help")).toMatchObject({ status: 0, stdout: expect.stringContaining("Examples:") });
});

it("is quiet when standard output is closed", async () => {
  const child = spawn(process.execPath, [MAIN, "init", "--local", "3"], { cwd });
  child.stdout.destroy();
  const [stderr, [status]] = await Promise.all([child.stderr.toArray(), once(child, "exit")]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: [] });
});
