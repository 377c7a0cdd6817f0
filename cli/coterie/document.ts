import { readFileSync, statSync } from "node:fs";
import { parse, TomlError } from "smol-toml";
import { lineOf } from "../../core/config/outline.js";
import { quote, systemCode, systemReason } from "../../core/config/wording.js";
import { badInput, messageOf } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { decodeText, printable } from "../../core/text.js";

/** Room for the largest coterie that `reassign --save` writes, with names of ordinary length. */
const MAX_MIB = 64;

/** What a JSON or TOML file holds. TOML never starts with a brace, so the name matters only for what is broken. */
export function readDocument(path: string): { value: unknown; lineOf(topKey: string): number | undefined } {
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
    throw syntaxError(
      path,
      text,
      position ? lineAt(text, Number(position)) : undefined,
      `not valid JSON: ${what}`,
      advice,
    );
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
