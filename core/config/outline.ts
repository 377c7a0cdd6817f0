// Finds the lines on which the statements of valid TOML stand. The parser gives only their values.
import { parse } from "smol-toml";
import type { Path } from "./rules.js";

/** A table's header or a `key = value`, and the lines that it takes, counted from 1. */
export interface Statement {
  readonly path: Path;
  readonly isHeader: boolean;
  readonly firstLine: number;
  readonly lastLine: number;
  /** Where each string or table in a list starts. */
  readonly itemLines: readonly number[];
}

/** Strings and comments are taken whole, so that the brackets in them do not count. */
const TOKEN = /"""(?:\\[\s\S]|[^\\])*?"{3,5}|'''[\s\S]*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*|[[\]{}\n]/g;

export function outline(text: string): Statement[] {
  const statements: Statement[] = [];
  const tableCounts = new Map<string, number>();
  let table: Path = [];
  for (const { source, ...lines } of split(text)) {
    const [key] = Object.keys(parse(source));
    if (key === undefined) continue;
    const isHeader = source.trimStart().startsWith("[");
    if (source.trimStart().startsWith("[[")) {
      const index = tableCounts.get(key) ?? 0;
      tableCounts.set(key, index + 1);
      table = [key, index];
    } else if (isHeader) table = [key];
    statements.push({ path: isHeader ? table : [...table, key], isHeader, ...lines });
  }
  return statements;
}

function* split(text: string) {
  let start = 0;
  let depth = 0;
  let firstLine = 1;
  let line = 1;
  let itemLines: number[] = [];
  for (const { 0: token, index } of `${text}\n`.matchAll(TOKEN)) {
    if (depth === 1 && /^["'{]/.test(token)) itemLines.push(line);
    if (token === "[" || token === "{") depth++;
    if (token === "]" || token === "}") depth--;
    if (token === "\n" && depth === 0) {
      yield { source: text.slice(start, index), firstLine, lastLine: line, itemLines };
      start = index + 1;
      firstLine = line + 1;
      itemLines = [];
    }
    line += token.split("\n").length - 1;
  }
}

export const startsWith = (path: Path, prefix: Path): boolean => prefix.every((step, i) => path[i] === step);

/** The line of the value at `path`, or of the nearest thing around it that is there. */
export function lineOf(text: string, path: Path): number {
  const statements = outline(text);
  for (let length = path.length; length > 0; length--) {
    const found = statements.find((statement) => startsWith(statement.path, path.slice(0, length)));
    const item = path[length];
    if (found) return (typeof item === "number" ? found.itemLines[item] : undefined) ?? found.firstLine;
  }
  return 1;
}
