import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterEach, beforeEach, expect, it, onTestFinished, vi } from "vitest";

const MAIN = resolve("dist/cli/main.js");
/** The demo's working folder and its TMPDIR, so every kernel's command line names it. */
let dir: string;
beforeEach(() => {
  dir = mkdtempSync(join(tmpdir(), "idps-demo-"));
});
afterEach(() => rmSync(dir, { recursive: true }));

function kernels(): string[] {
  const { stdout } = spawnSync("ps", ["-A", "-ww", "-o", "args"], { encoding: "utf8" });
  return stdout.split("\n").filter((line) => line.includes(dir));
}

function demo(...args: string[]) {
  const child = spawn(process.execPath, [MAIN, "demo", ...args], { cwd: dir, env: { ...process.env, TMPDIR: dir } });
  onTestFinished(() => void child.kill());
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text: string) => {
      output[name] += text;
    });
  }
  return { child, output, ended: once(child, "close").then(([code]) => ({ code, ...output })) };
}

async function demoUnderWay() {
  const run = demo();
  await vi.waitFor(() => expect(run.output.stdout).toContain("Deployed"), { timeout: 60_000 });
  expect(kernels()).toHaveLength(3);
  expect(readdirSync(dir)).toHaveLength(1);
  return run;
}

it("plays every scenario as plain lines, and leaves nothing", async () => {
  const { code, stdout, stderr } = await demo().ended;
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: "" });
  expect(stdout).toContain("Every host finds LAN a down");
  expect(stdout).toContain("Every host finds LAN b down");
  expect(stdout).toMatch(/Killed the sequencer, (h\d),.*\n.*elected (?!\1)h\d/);
  expect(stdout).toMatch(/exit code 70.*accused by h\d, h\d at position \d+/);
  expect(stdout).toMatch(/every replica on (h\d) .*\n.*Account\/\w+ on \1 was outvoted/);
  expect(stdout).toMatch(/break a deadlock: transaction \d+ -> transaction \d+ -> transaction \d+\./);
  expect(stdout).toContain("Neither was rolled back");
  expect(stdout).toContain('Every board reads "6 x 7 = 42"');
  expect(stdout).toMatch(/The valve got commands 1 to \d\d+, each once and in order/);
  expect(stdout).toMatch(/All 8 balances match the [1-9][\d,]+ acknowledged calls/);
  expect(stdout).not.toContain("\x1b");
  expect([...kernels(), ...readdirSync(dir)]).toEqual([]);
});

it("leaves nothing after Ctrl-C", async () => {
  const { child, ended } = await demoUnderWay();
  child.kill("SIGINT");
  expect(await ended).toMatchObject({ code: 130, stderr: "" });
  expect([...kernels(), ...readdirSync(dir)]).toEqual([]);
});

it("leaves nothing when its reader goes away", async () => {
  const { child, ended } = await demoUnderWay();
  child.stdout.destroy();
  expect(await ended).toMatchObject({ stderr: "" });
  expect(readdirSync(dir)).toEqual([]);
  await vi.waitFor(() => expect(kernels()).toEqual([]), { timeout: 30_000 });
});

it("takes its kernels with it even when it is killed", async () => {
  const { child } = await demoUnderWay();
  child.kill("SIGKILL");
  await vi.waitFor(() => expect(kernels()).toEqual([]), { timeout: 30_000 });
});

it("lists the scenarios when it is given an unknown one", async () => {
  const { code, stdout, stderr } = await demo("flood").ended;
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
  expect(stderr).toMatch(/no scenario "flood".*cut-lan.*kill-sequencer.*corrupt-delivery.*wrong-result/s);
});
