// Reads cluster.toml, and reports a mistake with its line.
import { readFileSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { parse, TomlError } from "smol-toml";
import type { ClusterConfig, HostConfig } from "../cluster.js";
import { badInput, IdpsError, messageOf } from "../errors.js";
import { MiB } from "../limits.js";
import { decodeText, printable, quote, systemCode, systemReason } from "../text.js";
import { lineOf } from "./outline.js";
import { type FileConfig, findProblem, type Problem } from "./rules.js";
import { readDocument } from "./schema.js";

export const CONFIG_FILE = "cluster.toml";

export interface LoadedConfig {
  readonly config: FileConfig;
  /** Absolute. */
  readonly path: string;
  /** The file's folder, which also holds the keys and the hosts' data. */
  readonly dir: string;
}

export function loadConfig(path?: string): LoadedConfig {
  const absolute = resolve(path ?? (process.env.IDPS_CONFIG || CONFIG_FILE));
  return { config: parseConfig(readConfigFile(absolute).text, absolute), path: absolute, dir: dirname(absolute) };
}

export function readConfigFile(path: string): { text: string; bytes: Buffer } {
  const bytes = readBytes(path);
  try {
    return { text: decodeText(bytes, path), bytes };
  } catch (error) {
    throw new IdpsError("BAD_CONFIG", messageOf(error));
  }
}

function readBytes(path: string): Buffer {
  let reason: string;
  try {
    const stats = statSync(path);
    if (stats.isFile() && stats.size <= MiB) return readFileSync(path);
    reason = stats.isFile() ? "it is over 1 MiB" : stats.isDirectory() ? "it is a folder" : "it is not a regular file";
  } catch (error) {
    reason = systemCode(error) === "ENOENT" ? "there is no such file" : systemReason(error);
  }
  const advice = `Name a cluster's ${CONFIG_FILE} with --config or IDPS_CONFIG, or make one with \`idps init\`.`;
  throw new IdpsError("BAD_CONFIG", `cannot read ${printable(path)}: ${reason}. ${advice}`);
}

export function parseConfig(text: string, path: string): FileConfig {
  const result = checkText(text, path);
  if ("config" in result) return result.config;
  throw mistake(path, lineOf(text, result.problem.path), result.problem.message);
}

/** Throws only if `text` is not TOML at all. */
export function checkText(text: string, path: string): { config: FileConfig } | { problem: Problem } {
  const result = readDocument(parseToml(text, path));
  const problem = "config" in result && findProblem(result.config);
  return problem ? { problem } : result;
}

function parseToml(text: string, path: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The parser's message goes on to quote the file, which may be a key that was named by mistake.
    const what = printable(error.message.replace(/^Invalid TOML document: |\n[\s\S]*/g, ""));
    const advice = syntaxAdvice(text.split("\n")[error.line - 1] ?? "", what);
    throw mistake(path, error.line, `not valid TOML at column ${error.column}: ${what}. ${advice}`);
  }
}

function syntaxAdvice(line: string, what: string): string {
  if (/[‘’“”]/.test(line)) return `Replace the curly quotes with straight ones (").`;
  if (/[^\S \t]|\u200b/.test(line)) return "The line holds a non-breaking or invisible space: type it again.";
  if (what.includes("redefine")) return "Set each key once, and start each host with its own [[hosts]] line.";
  return `Write key = value, with text in "quotes" and lists in [brackets].`;
}

function mistake(path: string, line: number, message: string): IdpsError {
  return new IdpsError("BAD_CONFIG", `${printable(path)}:${line}: ${message}`);
}

export function findHost(config: ClusterConfig, name: string): HostConfig {
  const host = config.hosts.find((candidate) => candidate.name.normalize() === name.normalize());
  if (host) return host;
  const names = config.hosts.map((candidate) => printable(candidate.name)).join(", ");
  throw badInput(`there is no host ${quote(name)}. The hosts are ${names}.`);
}

export function dataDir(loaded: LoadedConfig, hostName: string): string {
  return join(loaded.dir, "data", hostName);
}

/** There until the host first holds an entry. It tells a host that has never run from one that lost its disk. */
export function newHostMarker({ dir }: Pick<LoadedConfig, "dir">, hostName: string): string {
  return join(dir, "data", `.${hostName}.new`);
}
