// The commands that hosts put in the log about objects. The kernel's own have numbers below these.
import type { Writer } from "../core/bytes.js";

export const ObjectCommand = {
  output: 32,
  gaveUp: 33,
  withdraw: 34,
  saved: 35,
  part: 36,
  outvoted: 37,
  saveRound: 38,
  saveNow: 39,
  fireTimer: 40,
} as const;

/** The way into the log. Commands take effect once each, in the order in which they were made. */
export interface CommandSink {
  /** Starts a command. The caller writes its fields at once. */
  command(type: number): Writer;
  /** Bytes that are not yet delivered. */
  readonly backlogBytes: number;
}
