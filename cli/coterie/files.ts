import { statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { stringify } from "smol-toml";
import { systemReason } from "../../core/config/wording.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { printable } from "../../core/text.js";
import { type Network, type Processes, parseNetwork, parseProcesses } from "../../coterie/index.js";
import { UnknownKey } from "../../coterie/input.js";
import { readDocument } from "./document.js";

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

/** Reads and checks a NETWORK file. `coterieOf` gives its quorums. */
export function readNetwork(path: string): Network {
  return read(path, parseNetwork);
}

export function readProcesses(path: string): Processes {
  return read(path, parseProcesses);
}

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
