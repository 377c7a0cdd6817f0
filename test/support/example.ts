import { execFile } from "node:child_process";
import { mkdirSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { scratchFolder } from "./cli.js";
import { PATIENCE_MS } from "./cluster.js";

/** Compiles a program into a folder in which "idps" is this checkout. */
export async function compiled(file: string): Promise<string> {
  const dir = scratchFolder();
  mkdirSync(join(dir, "node_modules"));
  symlinkSync(resolve("."), join(dir, "node_modules/idps"));
  const outfile = join(dir, "program.mjs");
  await build({
    entryPoints: [file],
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    target: "node20",
    external: ["idps"],
  });
  return outfile;
}

/** Runs a program against a cluster, and gives what it printed. */
export async function runExample(file: string, config: string): Promise<string> {
  const options = { env: { ...process.env, IDPS_CONFIG: config }, timeout: PATIENCE_MS };
  return (await promisify(execFile)(process.execPath, [await compiled(file)], options)).stdout;
}
