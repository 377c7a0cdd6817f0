// A kernel's logger: JSON lines on standard error, or readable lines on a terminal.
import { writeSync } from "node:fs";
import { isatty } from "node:tty";
import pino from "pino";
import { badInput } from "../../core/errors.js";
import type { Log } from "../../core/log.js";
import { printable } from "../../core/text.js";

const STDERR = 2;
const LEVELS = ["debug", "info", "warn", "error", "silent"];
const COLOURS: Readonly<Record<string, number>> = { debug: 90, info: 32, warn: 33, error: 31 };
const DIM = 2;
/** How long a full pipe may hold up the caller. Well under an election's time-out. */
const PATIENCE_MS = 20;

/** `fields` go on every line. Lines are written at once, so they survive process.exit. */
export function createLog(fields: Record<string, unknown> = {}): Log {
  const level = process.env.IDPS_LOG?.trim().toLowerCase() || "info";
  if (!LEVELS.includes(level)) {
    throw badInput(`IDPS_LOG is "${printable(level)}". Set it to one of ${LEVELS.join(", ")}.`);
  }
  const colour = !process.env.NO_COLOR && process.env.TERM !== "dumb";
  return pino(
    {
      level,
      base: fields,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: pino.stdSerializers.err, error: pino.stdSerializers.err },
    },
    { write: isatty(STDERR) ? (json) => writeLine(readableLine(json, colour)) : writeLine },
  );
}

/** One of pino's JSON lines as a person would want it: "12:00:01.250 warn  LAN is down host=h1 lan=a". */
export function readableLine(json: string, colour: boolean): string {
  const { time, level, msg = "", ...fields } = JSON.parse(json) as { time: string; level: string; msg?: unknown };
  const paint = (code: number | undefined, text: string) => (colour && code ? `\x1b[${code}m${text}\x1b[0m` : text);
  const date = new Date(time);
  const clock = `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, "0")}`;
  const pairs = Object.entries(fields).map(
    ([key, value]) => paint(DIM, `${printable(key)}=`) + printable(brief(value)),
  );
  return `${[paint(DIM, clock), paint(COLOURS[level], level.padEnd(5)), printable(String(msg)), ...pairs].join(" ")}\n`;
}

function brief(value: unknown): string {
  if (typeof value === "object" && value !== null && "stack" in value && "message" in value)
    return brief(value.message);
  return typeof value === "string" && /^[^\s"=]+$/.test(value) ? value : JSON.stringify(value);
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));
/** The rest of a line that a full pipe would not take. */
let unwritten: Buffer = Buffer.alloc(0);

/** A reader that is stuck or gone costs log lines, never the kernel. */
function writeLine(line: string): void {
  if (drain(0)) {
    unwritten = Buffer.from(line);
    drain(PATIENCE_MS);
  }
}

function drain(patienceMs: number): boolean {
  const deadline = performance.now() + patienceMs;
  while (unwritten.length > 0) {
    try {
      unwritten = unwritten.subarray(writeSync(STDERR, unwritten));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN" || performance.now() >= deadline) return false;
      Atomics.wait(sleeper, 0, 0, 1);
    }
  }
  return true;
}
