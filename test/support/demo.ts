import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { onTestFinished } from "vitest";

const MAIN = resolve("dist/cli/main.js");

export function demo(...args: string[]) {
  // Its working folder and its TMPDIR, so every kernel's command line names it.
  const dir = mkdtempSync(join(tmpdir(), "idps-demo-"));
  const child = spawn(process.execPath, [MAIN, "demo", ...args], { cwd: dir, env: { ...process.env, TMPDIR: dir } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text: string) => {
      output[name] += text;
    });
  }
  const ended = once(child, "close").then(([code]) => ({ code, ...output }));
  onTestFinished(async () => {
    child.kill();
    await ended;
    rmSync(dir, { recursive: true });
  });
  const kernels = (): string[] =>
    spawnSync("ps", ["-A", "-ww", "-o", "args"], { encoding: "utf8" })
      .stdout.split("\n")
      .filter((line) => line.includes(dir));
  return { child, output, ended, kernels, folders: () => readdirSync(dir) };
}
