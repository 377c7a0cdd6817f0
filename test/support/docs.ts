import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";

export function codeBlocks(page: string, language: RegExp): string[] {
  const blocks = [...readFileSync(page, "utf8").matchAll(/^```(\w+)\n(.*?)^```$/gms)];
  return blocks.filter(([, name]) => language.test(name)).map(([, , code]) => code);
}

/** Writes each block whose first line names a file, and gives the names. */
export function writeFilesOf(page: string, dir: string): string[] {
  return codeBlocks(page, /^(ts|jsonc)$/).flatMap((code) => {
    const name = /^\/\/ ([\w.-]+\.(?:ts|json))\n/.exec(code)?.[1];
    if (name) writeFileSync(join(dir, name), code);
    return name ?? [];
  });
}

/** Stops at the first line that fails. Gives the standard output. */
export async function shell(script: string, cwd: string, env = {}): Promise<string> {
  const clean = Object.entries(process.env).filter(
    ([name]) => !/^(VITEST|npm_(package|lifecycle|command|config_local))/.test(name),
  );
  const options = { cwd, env: { ...Object.fromEntries(clean), NO_COLOR: "1", ...env }, timeout: 240_000 };
  const failed = (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`));
  return (await promisify(execFile)("bash", ["-ec", script], options).catch(failed)).stdout;
}
