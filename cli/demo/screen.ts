// Shows the demo: as a live screen on a terminal, and otherwise as plain lines.
import type { ClusterStatus } from "../../client/admin/status.js";
import { LAN_NAMES } from "../../core/cluster.js";
import { printable } from "../../core/text.js";
import { count, hex, wrap } from "../common/output.js";
import { seconds, type Transcript, type TranscriptEntry, type TranscriptKind } from "./transcript.js";

/** What the screen shows at one moment. */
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

interface Terminal {
  readonly columns: number;
  readonly rows: number;
  readonly colour: boolean;
}

/** The last column stays empty: some terminals wrap on reaching it. */
const MAX_WIDTH = 79;
const STYLES = { plain: 0, bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;
type Style = keyof typeof STYLES;
type Span = readonly [text: string, style?: Style];
type Row = readonly Span[];

const BARS = "▁▂▃▄▅▆▇█";
const STATE_STYLES: Readonly<Record<string, Style>> = { up: "green", joining: "yellow" };
const MARKS: Readonly<Record<Exclude<TranscriptKind, "heading">, Span>> = {
  note: ["·", "dim"],
  fault: ["!", "yellow"],
  seen: ["→", "cyan"],
  good: ["✓", "green"],
  bad: ["✗", "red"],
};

/** The transcript loses its beginning if it does not fit. */
function draw(snapshot: DemoSnapshot, { columns, rows, colour }: Terminal): string[] {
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
  const parts = wrap(printable(text).split(" "), (line) => line.length <= width - 5);
  return parts.map((part, index) => [
    [index === 0 ? `   ${mark} ` : "     ", style],
    [part, kind === "bad" ? "red" : "plain"],
  ]);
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

const FRAME_MS = 100;
/** The alternate screen, with the cursor hidden; and back. */
const ENTER = "\x1b[?1049h\x1b[?25l";
const LEAVE = "\x1b[?25h\x1b[?1049l";
const HOME = "\x1b[H";
const CLEAR_LINE_END = "\x1b[K";
const CLEAR_BELOW = "\x1b[J";

/** Shows the demo on standard output until the function that it returns is called. */
export function openDisplay(transcript: Transcript, snapshot: () => DemoSnapshot): () => void {
  return process.stdout.isTTY && process.env.TERM !== "dumb" ? openLive(snapshot) : openPlain(transcript);
}

function openPlain(transcript: Transcript): () => void {
  transcript.onEntry = ({ kind, text, atMs }) => {
    const line = `${seconds(atMs).padStart(6)}  ${kind === "bad" ? "FAILED: " : ""}${printable(text)}`;
    process.stdout.write(kind === "heading" ? `\n${text}\n` : `${line}\n`);
  };
  return () => {
    transcript.onEntry = () => {};
  };
}

function openLive(snapshot: () => DemoSnapshot): () => void {
  const { stdout } = process;
  const picture = (rows: number) =>
    draw(snapshot(), { columns: stdout.columns || 80, rows, colour: !process.env.NO_COLOR });
  const redraw = () => stdout.write(HOME + picture(stdout.rows || 24).join(`${CLEAR_LINE_END}\n`) + CLEAR_BELOW);
  const leave = () => stdout.write(LEAVE);
  // Ctrl-Z must hand the shell a terminal that it can use. The signal to itself returns when the demo goes on.
  const suspend = (): void => {
    leave();
    process.kill(process.pid, "SIGSTOP");
    stdout.write(ENTER);
  };
  process.on("exit", leave).on("SIGTSTP", suspend);
  stdout.write(ENTER);
  const timer = setInterval(redraw, FRAME_MS);
  return () => {
    clearInterval(timer);
    process.off("exit", leave).off("SIGTSTP", suspend);
    // The last screen stays in the scrollback, with the whole transcript.
    stdout.write(`${LEAVE}${picture(Number.POSITIVE_INFINITY).join("\n")}\n`);
  };
}
