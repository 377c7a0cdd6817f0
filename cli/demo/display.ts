import { printable } from "../../core/text.js";
import { type DemoSnapshot, draw } from "./screen.js";
import { seconds, type Transcript } from "./transcript.js";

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
    // The last picture stays in the scrollback, with the whole story.
    stdout.write(`${LEAVE}${picture(Number.POSITIVE_INFINITY).join("\n")}\n`);
  };
}
