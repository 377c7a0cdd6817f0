import { messageOf } from "../errors.js";
import { printable } from "../text.js";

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
