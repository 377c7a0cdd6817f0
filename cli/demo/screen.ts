import type { ClusterStatus } from "../../client/admin/status.js";
import { LAN_NAMES } from "../../core/cluster.js";
import { printable } from "../../core/text.js";
import { count, type EntryKind, hex, seconds, type TranscriptEntry } from "./transcript.js";

/** Everything that one picture shows. */
export interface DemoSnapshot {
  readonly elapsedMs: number;
  readonly status: ClusterStatus;
  readonly perSecond: number;
  /** Calls in each of the latest moments, oldest first. */
  readonly history: readonly number[];
  readonly acknowledged: number;
  readonly failed: number;
  readonly longestPauseMs: number;
  readonly transcript: readonly TranscriptEntry[];
}

export interface Terminal {
  readonly columns: number;
  readonly rows: number;
  readonly colour: boolean;
}

/** The last column stays empty: some terminals wrap on reaching it. */
const MAX_WIDTH = 79;
const STYLES = { plain: 0, bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;
type Style = keyof typeof STYLES;
type Span = readonly [text: string, style?: Style | undefined];
type Row = readonly Span[];

const BARS = "▁▂▃▄▅▆▇█";
const STATE_STYLES: Readonly<Record<string, Style>> = { up: "green", joining: "yellow" };
const MARKS: Readonly<Record<Exclude<EntryKind, "heading">, Span>> = {
  note: ["·", "dim"],
  fault: ["!", "yellow"],
  seen: ["→", "cyan"],
  good: ["✓", "green"],
  bad: ["✗", "red"],
};

/** The lines of one picture. The story loses its beginning if it does not fit. */
export function draw(snapshot: DemoSnapshot, { columns, rows, colour }: Terminal): string[] {
  const width = Math.min(MAX_WIDTH, columns - 1);
  const rule: Row = [[` ${"─".repeat(Math.max(0, width - 1))}`, "dim"]];
  const top = [title(snapshot, width), rule, ...table(snapshot.status), rule, ...gauges(snapshot, width), rule];
  const transcript = snapshot.transcript.flatMap((line) => entryRows(line, width));
  const shown = transcript.slice(Math.max(0, transcript.length - (rows - top.length)));
  return [...top, ...shown].slice(0, rows).map((row) => paint(row, width, colour));
}

function title({ elapsedMs }: DemoSnapshot, width: number): Row {
  const [name, about] = [" idps demo", "  a bank on three kernels and two LANs"];
  return [
    [name, "bold"],
    [about + seconds(elapsedMs).padStart(width - name.length - about.length), "dim"],
  ];
}

function table({ hosts, sequencer }: ClusterStatus): Row[] {
  const cells = (host: Span, role: Span, state: Span, position: Span, checksum: Span, lans: Span[]): Row => [
    [` ${host[0].padEnd(7)}`, host[1]],
    [role[0].padEnd(12), role[1]],
    [state[0].padEnd(12), state[1]],
    [`${position[0].padStart(9)}    `, position[1]],
    [checksum[0].padEnd(13), checksum[1]],
    ...lans.map(([text, style]): Span => [text.padEnd(10), style]),
  ];
  const dim = (text: string): Span => [text, "dim"];
  const lamp = (state: string | undefined): Span =>
    state === undefined ? dim("-") : [`${state === "up" ? "●" : "○"} ${state}`, STATE_STYLES[state] ?? "red"];
  const lanHeads = LAN_NAMES.map((lan) => dim(`LAN ${lan}`));
  return [
    cells(dim("HOST"), dim("ROLE"), dim("STATE"), dim("POSITION"), dim("CHECKSUM"), lanHeads),
    ...hosts.map(({ name, role, state, position, checksum, lans }) =>
      cells(
        [name, "bold"],
        name === sequencer ? ["sequencer", "cyan"] : [role],
        lamp(state),
        position === null ? dim("-") : [count(position)],
        checksum === null ? dim("-") : [hex(checksum)],
        LAN_NAMES.map((lan) => lamp(position === null ? undefined : lans[lan])),
      ),
    ),
  ];
}

function gauges(snapshot: DemoSnapshot, width: number): Row[] {
  const history = snapshot.history.slice(-Math.max(1, width - 24));
  const peak = Math.max(...history);
  const bars = history.map((calls) => (calls === 0 ? " " : BARS[Math.ceil((calls / peak) * BARS.length) - 1]));
  return [
    [
      [" calls a second ", "dim"],
      [count(snapshot.perSecond).padEnd(8), "bold"],
      [bars.join(""), "cyan"],
    ],
    [
      [" acknowledged   ", "dim"],
      [count(snapshot.acknowledged).padEnd(16), "bold"],
      ["failed ", "dim"],
      [count(snapshot.failed).padEnd(12), snapshot.failed > 0 ? "red" : "bold"],
      ["longest pause ", "dim"],
      [`${count(snapshot.longestPauseMs)} ms`, "bold"],
    ],
  ];
}

function entryRows({ kind, text }: TranscriptEntry, width: number): Row[] {
  if (kind === "heading") return [[[` ${text}`, "bold"]]];
  const [mark, style] = MARKS[kind];
  return wrap(printable(text), width - 5).map((part, index) => [
    [index === 0 ? `   ${mark} ` : "     ", style],
    [part, kind === "bad" ? "red" : "plain"],
  ]);
}

function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(" ")) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + 1 + word.length <= width) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines;
}

function paint(row: Row, width: number, colour: boolean): string {
  let room = Math.max(0, width);
  const painted = row.map(([text, style = "plain"]) => {
    const part = text.slice(0, room);
    room -= part.length;
    return colour && style !== "plain" ? `\x1b[${STYLES[style]}m${part}\x1b[0m` : part;
  });
  return painted.join("").trimEnd();
}
