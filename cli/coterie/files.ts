// Reads and writes the planner's JSON and TOML files. An error names its line.
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { parse, stringify, TomlError } from "smol-toml";
import { lineOf } from "../../core/config/outline.js";
import { badInput, IdpsError, messageOf } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { decodeText, printable, quote, systemCode, systemReason } from "../../core/text.js";
import { type Network, type Processes, parseNetwork, parseProcesses } from "../../coterie/index.js";
import { UnknownKey } from "../../coterie/input.js";

function read<T>(path: string, check: (value: unknown) => T): T {
  const document = readDocument(path);
  try {
    return check(document.value);
  } catch (error) {
    if (!(error instanceof IdpsError)) throw error;
    const line = error instanceof UnknownKey ? document.lineOf(error.key) : undefined;
    throw new IdpsError(error.code, `${printable(path)}${line === undefined ? "" : `:${line}`}: ${error.message}`);
  }
}

export const readNetwork = (path: string): Network => read(path, parseNetwork);
export const readProcesses = (path: string): Processes => read(path, parseProcesses);

/** Refuses, before any long work, results that have nowhere to go or would overwrite what they came from. */
export function checkOutputs(input: string, { svg, save }: { svg?: string; save?: string }): void {
  if (svg !== undefined && [input, save].some((other) => other !== undefined && resolve(other) === resolve(svg))) {
    throw badInput(`the picture would overwrite ${printable(svg)}. Give --svg a name of its own.`);
  }
  const isFolder = (path: string): boolean => {
    try {
      return statSync(path).isDirectory();
    } catch {
      return false;
    }
  };
  for (const path of [svg, save]) {
    if (path === undefined || (isFolder(dirname(resolve(path))) && !isFolder(resolve(path)))) continue;
    throw badInput(`cannot write ${printable(path)}. Name a file, in a folder that exists.`);
  }
}

export function writeText(path: string, text: string): void {
  try {
    writeFileSync(path, text);
  } catch (error) {
    throw new IdpsError("IO", `cannot write ${printable(path)}: ${systemReason(error)}. Name another file.`);
  }
}

/** A link or a quorum a line, so that the file can be edited. */
export function writeNetwork(path: string, network: Network): void {
  const fields = Object.entries(network).filter(([, value]) => value !== undefined);
  const rows = (items: readonly unknown[], indent: string): string =>
    `[\n${items.map((item) => `${indent}  ${JSON.stringify(item).replaceAll("\x7f", "\\u007f")}`).join(",\n")}\n${indent}]`;
  if (/\.toml$/i.test(path)) {
    const lists = fields.flatMap(([key, value]) => (Array.isArray(value) ? `${key} = ${rows(value, "")}\n\n` : []));
    const tables = stringify(Object.fromEntries(fields.filter(([, value]) => !Array.isArray(value))));
    writeText(path, `${lists.join("")}${tables.trimEnd()}\n`);
  } else {
    const lines = fields.map(
      ([key, value]) => `  "${key}": ${Array.isArray(value) ? rows(value, "  ") : JSON.stringify(value)}`,
    );
    writeText(path, `{\n${lines.join(",\n")}\n}\n`);
  }
}

/** Room for the largest coterie that `reassign --save` writes, with names of ordinary length. */
const MAX_MIB = 64;

/** What a JSON or TOML file holds. TOML never starts with a brace, so the name matters only for what is broken. */
function readDocument(path: string): { value: unknown; lineOf(topKey: string): number | undefined } {
  const text = decodeText(readBytes(path), path);
  if (text.trim() === "") throw badInput(`${printable(path)} is empty. --help shows what to put in it.`);
  const isJson = /^\s*\{/.test(text) || (/\.json$/i.test(path) && !/^\s*[\w"]+\s*=/m.test(text));
  if (!isJson) return { value: parseToml(text, path), lineOf: (key) => lineOf(text, [key]) };
  const lineOfJsonKey = (key: string) => {
    const found = [...jsonKeys(text)].find(({ name, depth }) => depth === 1 && name === key);
    return found && lineAt(text, found.index);
  };
  return { value: parseJson(text, path), lineOf: lineOfJsonKey };
}

function readBytes(path: string): Buffer {
  let reason: string;
  try {
    const stats = statSync(path);
    if (stats.isFIFO() || (stats.isFile() && stats.size <= MAX_MIB * MiB)) return readFileSync(path);
    reason = stats.isFile() ? `it is over ${MAX_MIB} MiB` : stats.isDirectory() ? "it is a folder" : "it is no file";
  } catch (error) {
    reason = systemCode(error) === "ENOENT" ? "there is no such file" : systemReason(error);
  }
  throw badInput(`cannot read ${printable(path)}: ${reason}. Name a JSON or TOML file; --help shows its form.`);
}

const lineAt = (text: string, index: number): number => text.slice(0, index).split("\n").length;

function syntaxError(path: string, text: string, line: number | undefined, what: string, usualAdvice: string): Error {
  const suspect = line === undefined ? text : (text.split("\n")[line - 1] ?? "");
  let advice = usualAdvice;
  if (/[‘’“”]/.test(suspect)) advice = `Replace the curly quotes with straight ones (").`;
  else if (/[^\S \t\n]|\u200b/.test(suspect)) advice = "Replace the non-breaking or invisible space with a plain one.";
  return badInput(`${printable(path)}${line === undefined ? "" : `:${line}`}: ${printable(what)}. ${advice}`);
}

function parseToml(text: string, path: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const what = error.message.split("\n")[0]?.replace("Invalid TOML document", "not valid TOML");
    const advice = `Write each key = value once, with names in "quotes" unless they are plain ASCII keys.`;
    throw syntaxError(path, text, error.line, String(what), advice);
  }
}

function parseJson(text: string, path: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const [, what, position] =
      /^(.*?)(?: (?:in JSON )?at position (\d+).*| is not valid JSON)?$/s.exec(messageOf(error)) ?? [];
    const advice = `Put names in "double quotes", and use no comments and no comma before a closing bracket.`;
    const line = position ? lineAt(text, Number(position)) : undefined;
    throw syntaxError(path, text, line, `not valid JSON: ${what}`, advice);
  }
  refuseRepeatedKeys(text, path);
  return value;
}

/** JSON.parse keeps the last of two equal keys, which would lose a host in silence. */
function refuseRepeatedKeys(json: string, path: string): void {
  for (const { name, index, isRepeated } of jsonKeys(json)) {
    if (!isRepeated) continue;
    throw badInput(`${printable(path)}:${lineAt(json, index)}: ${quote(name)} is there twice. Remove or rename one.`);
  }
}

function* jsonKeys(json: string): Generator<{ name: string; index: number; depth: number; isRepeated: boolean }> {
  const open: Set<string>[] = [];
  for (const { 0: token, 1: key, 2: colon, index } of json.matchAll(/("[^"\\]*(?:\\.[^"\\]*)*")\s*(:)?|[{}]/g)) {
    if (token === "{") open.push(new Set());
    if (token === "}") open.pop();
    if (key === undefined || colon === undefined) continue;
    const name = JSON.parse(key) as string;
    yield { name, index, depth: open.length, isRepeated: open.at(-1)?.has(name) === true };
    open.at(-1)?.add(name);
  }
}
