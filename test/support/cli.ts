import { execFile } from "node:child_process";
import { copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import type { LocalCluster } from "../../cli/local/cluster.js";
import { PATIENCE_MS } from "./cluster.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export interface Ran {
  /** Null if it had to be killed. */
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** Runs the built command in a folder, or in a cluster's. A line is split at its spaces. */
export function idps(where: LocalCluster | string, line: string | readonly string[]): Promise<Ran> {
  const cwd = typeof where === "string" ? where : where.loaded.dir;
  const env = { ...process.env, IDPS_CONFIG: "", IDPS_LOG: "" };
  const args = [MAIN, ...(typeof line === "string" ? line.split(" ") : line)];
  return new Promise((resolve) => {
    const options = { cwd, env, timeout: PATIENCE_MS, killSignal: "SIGKILL" } as const;
    const child = execFile(process.execPath, args, options, (_error, stdout, stderr) =>
      resolve({ code: child.exitCode, stdout, stderr }),
    );
  });
}

/** Expects success, and gives what was printed. */
export async function output(running: Promise<Ran>): Promise<string> {
  const { code, stdout, stderr } = await running;
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return stdout;
}

/** Expects one line of complaint and nothing else, so no stack trace. */
export async function refusal(running: Promise<Ran>, code: number, message: RegExp): Promise<void> {
  const ran = await running;
  expect(ran).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
  expect(ran.stderr).toMatch(/^idps: .*\n$/);
}

/** A folder that is removed when the test ends. */
export function scratchFolder(): string {
  const dir = mkdtempSync(join(tmpdir(), "idps-test-"));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  return dir;
}

/** What a machine that only runs clients has. */
export function clientFolder(cluster: LocalCluster): string {
  const dir = scratchFolder();
  for (const file of ["cluster.toml", "client.key"]) copyFileSync(join(cluster.loaded.dir, file), join(dir, file));
  return dir;
}
