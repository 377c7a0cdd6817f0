import { execFile } from "node:child_process";
import type { LocalCluster } from "../../cli/local/cluster.js";
import { tokenOf } from "../../console/token.js";
import { httpOrigin } from "../../core/config/http.js";
import { findHost } from "../../core/config/index.js";

export interface Reply {
  /** 0 if there was no response. */
  readonly status: number;
  readonly text: string;
}

export const originOf = ({ loaded }: LocalCluster, host: string): string =>
  httpOrigin(loaded.config, findHost(loaded.config, host));

export const bearer = (cluster: LocalCluster, kind: "client" | "cluster" = "client"): string =>
  `Bearer ${tokenOf(cluster.loaded, kind)}`;

/** Runs a program with `input` on its standard input. */
export function run(
  command: string,
  args: readonly string[],
  input = "",
): Promise<{ code: number | null; out: string }> {
  return new Promise((resolve) => {
    const child = execFile(command, args, { timeout: 60_000, maxBuffer: 1 << 24 }, (error, stdout, stderr) =>
      resolve({ code: child.exitCode, out: stdout + stderr + (error?.code === "ENOENT" ? error.message : "") }),
    );
    child.stdin?.on("error", () => {}).end(input);
  });
}

/** With a body it is a POST. */
export async function curl(url: string, options: readonly string[] = [], body?: string): Promise<Reply> {
  const data = body === undefined ? [] : ["--data-binary", "@-"];
  const fixed = ["--silent", "--noproxy", "*", "--path-as-is", "--write-out", "%{http_code}"];
  const { out } = await run("curl", [...fixed, ...options, ...data, url], body);
  return { status: Number(out.slice(-3)), text: out.slice(0, -3) };
}
