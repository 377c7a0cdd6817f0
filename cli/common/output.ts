// Prints and formats text for a terminal.
import { printable } from "../../core/text.js";

/** Writes lines to standard output, each made safe to print. */
export function say(...lines: (string | readonly string[])[]): void {
  process.stdout.write(lines.flat().reduce((text, line) => `${text}${printable(line)}\n`, ""));
}

/** As `say`, to standard error. */
export const warn = (line: string): void => void process.stderr.write(`${printable(line)}\n`);

/** For what must come out as it is, such as JSON. */
export const print = (text: string): void => void process.stdout.write(`${text}\n`);

export const count = (value: number): string => Math.round(value).toLocaleString("en");
export const hex = (checksum: number): string => (checksum >>> 0).toString(16).padStart(8, "0");
export const braces = (names: readonly string[]): string => `{${names.join(", ")}}`;

/** Fills each line with as many words as fit. */
export function wrap(words: readonly string[], fits: (line: string) => boolean): string[] {
  const lines: string[] = [];
  for (const word of words) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && fits(longer)) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

/** Lines of a table, each cell made safe to print. */
export function columns(head: readonly string[], body: readonly (readonly string[])[]): string[] {
  const rows = [head, ...body].map((row) => row.map(printable));
  const widths = head.map((_, column) => rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd(),
  );
}
