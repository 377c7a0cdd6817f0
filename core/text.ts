// Text for and from people: names made safe to print, parts of messages, and text files.

import { isUtf8 } from "node:buffer";
import { badInput, messageOf } from "./errors.js";

/** Control characters, and those that reverse or break a line without showing. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069\ufeff]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** Escapes what could move the cursor or forge a line when a user's name reaches a terminal. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

const SPANS = Object.entries({ years: 31_557_600_000, days: 86_400_000, hours: 3_600_000, minutes: 60_000 });

/** Roughly, as in "10 years". */
export function spanInWords(spanMs: number): string {
  const [unit, unitMs] = SPANS.find(([, ms]) => spanMs >= 1.5 * ms) ?? ["s", 1000];
  return `${Math.round(spanMs / unitMs)} ${unit}`;
}

/** A user's text, safe and short enough to put in a message. */
export function quote(text: string): string {
  return `"${printable(text.length > 80 ? `${text.slice(0, 80)}…` : text)}"`;
}

/** A path as one word of a command that the user can paste. */
export function shellWord(path: string): string {
  if (/^[\p{L}\p{N}_./:][\p{L}\p{N}_./:-]*$/u.test(path)) return path;
  return process.platform === "win32" ? `"${printable(path)}"` : `'${printable(path).replaceAll("'", "'\\''")}'`;
}

export function systemCode(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}

/** "permission denied" out of "EACCES: permission denied, open 'x'". */
export function systemReason(error: unknown): string {
  const message = messageOf(error);
  return printable(/^E[A-Z]+: ([^,]+)/.exec(message)?.[1] ?? message);
}

/** The candidate that `word` is most likely a slip for, if any is close. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  const bare = (text: string) => text.slice(0, 80).toLowerCase().replace(/[_ -]/g, "");
  const typed = bare(word);
  const ranked = candidates.map((name) => ({ name, edits: editDistance(typed, bare(name)) }));
  const best = ranked.sort((x, y) => x.edits - y.edits)[0];
  if (best && best.edits <= Math.max(typed.length > 3 ? 2 : 1, typed.length / 3)) return best.name;
  return typed.length > 3 ? candidates.find((name) => bare(name).includes(typed)) : undefined;
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, j) => j);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replace = (row[j] as number) + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[to.length] as number;
}

/** Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line of the result ends in "\n". */
export function decodeText(bytes: Uint8Array, fileName: string): string {
  const refuse = (line: number, what: string) =>
    badInput(`${printable(fileName)}:${line}: ${what}. Save the file as UTF-8 text.`);
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const order = utf16Order(buffer);
  // A legacy code page cannot be told from its bytes, so it is refused rather than guessed.
  if (!order && !isUtf8(buffer)) {
    const lines = buffer.toString("latin1").split(/\r\n?|\n/);
    throw refuse(lines.findIndex((line) => !isUtf8(Buffer.from(line, "latin1"))) + 1, "this line is not valid UTF-8");
  }
  const text = (order ? decodeUtf16(buffer, order) : buffer.toString()).replace(/^\ufeff+/, "").replace(/\r\n?/g, "\n");
  const lineAt = (index: number) => text.slice(0, index).split("\n").length;
  if (text.includes("\0")) throw refuse(lineAt(text.indexOf("\0")), "this line holds binary data");
  if (order && (buffer.length % 2 === 1 || !text.isWellFormed())) {
    throw refuse(lineAt(text.search(/\p{Cs}|$/u)), "this line is not valid UTF-16");
  }
  return text;
}

/** Without a mark, the zero half of a first character in ASCII gives the order away. */
function utf16Order([first, second]: Buffer): "le" | "be" | undefined {
  if (first === undefined || second === undefined) return undefined;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "be";
  return undefined;
}

function decodeUtf16(buffer: Buffer, order: "le" | "be"): string {
  const units = buffer.subarray(0, buffer.length - (buffer.length % 2));
  return (order === "be" ? Buffer.from(units).swap16() : units).toString("utf16le");
}
