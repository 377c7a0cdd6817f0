// The deadline and the AbortSignal that every wait takes.
import { badInput } from "../../core/errors.js";

export interface WaitOptions {
  /** How long to wait. */
  readonly timeoutMs?: number | undefined;
  /** Ends the wait early. */
  readonly signal?: AbortSignal | undefined;
}

const NOT_OPTIONS = "The options must be an object, such as { timeoutMs: 500 } or { signal }.";

/** A bare time-out or signal has none of the options, so the wait would run on without it. */
export function checkOptions(options: unknown, message = NOT_OPTIONS): void {
  if (typeof options !== "object" || options === null || options instanceof AbortSignal) throw badInput(message);
}

export function checkWaitOptions(options: WaitOptions): void {
  checkOptions(options);
  const { timeoutMs, signal } = options;
  if (timeoutMs !== undefined && !(typeof timeoutMs === "number" && timeoutMs > 0))
    throw badInput(`timeoutMs must be a number above 0, not ${String(timeoutMs)}.`);
  if (signal !== undefined && !(signal instanceof AbortSignal)) throw badInput("signal must be an AbortSignal.");
}

const watchers = new WeakMap<AbortSignal, Set<() => void>>();

/** One listener for each signal, however many waits share it: Node warns of more than ten. Gives the way to stop. */
export function onAbort(signal: AbortSignal | undefined, react: () => void): () => void {
  if (!signal) return () => {};
  const reactions = watchers.get(signal) ?? new Set();
  if (!watchers.has(signal)) {
    watchers.set(signal, reactions);
    const abort = (): void => {
      for (const each of reactions) each();
    };
    signal.addEventListener("abort", abort, { once: true });
  }
  reactions.add(react);
  return () => void reactions.delete(react);
}
