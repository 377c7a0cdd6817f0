import { IdpsError, type Outcome } from "../../core/errors.js";
import { MAX_LOCK_NAMES } from "../../core/limits.js";
import type { LockMode } from "../../locks/table/model.js";
import { checkName, type Ended } from "../../objects/result.js";
import type { Connection } from "../connection/connection.js";
import { checkWaitOptions, onAbort, type WaitOptions } from "../connection/wait-options.js";
import type { Cancel, LockAsk, LockGrant, LockOwner } from "./lock-owner.js";

export interface LockOptions extends WaitOptions {
  /** Default: "exclusive". */
  readonly mode?: LockMode | undefined;
  /** How long to wait. 0 does not wait for another holder, and Infinity waits until `signal` aborts. */
  readonly timeoutMs?: number | undefined;
}

export function checkLockNames(names: string | readonly string[]): string[] {
  const list: readonly string[] = Array.isArray(names) ? names : [names];
  if (list.length === 0 || list.length > MAX_LOCK_NAMES) {
    throw new IdpsError("BAD_INPUT", `Name from 1 to ${MAX_LOCK_NAMES} locks at once, not ${list.length}.`);
  }
  for (const name of list) {
    checkName("a lock's name", name);
    if (name === "") throw new IdpsError("BAD_INPUT", 'A lock needs a name, such as "printer".');
  }
  return [...new Set(list)];
}

/** Gives the options with their defaults. A time-out of 0 limits the wait for others, and not that for the cluster. */
export function checkLockOptions(options: LockOptions): WaitOptions & { mode: LockMode; mayWait: boolean } {
  if (typeof options !== "object" || options === null || options instanceof AbortSignal) {
    throw new IdpsError("BAD_INPUT", 'A lock\'s options must be an object, such as { mode: "shared" }.');
  }
  const { mode = "exclusive", signal } = options;
  if (mode !== "exclusive" && mode !== "shared") {
    throw new IdpsError("BAD_INPUT", `mode must be "exclusive" or "shared", not ${JSON.stringify(mode)}.`);
  }
  const mayWait = options.timeoutMs !== 0;
  const checked = { mode, mayWait, signal, timeoutMs: mayWait ? options.timeoutMs : undefined };
  checkWaitOptions(checked);
  return checked;
}

export function lockNamed(names: readonly string[]): string {
  const shown = names.slice(0, 3).map((name) => JSON.stringify(name.slice(0, 100)));
  return `the lock on ${shown.join(", ")}${names.length > 3 ? ` and ${names.length - 3} more` : ""}`;
}

export const busyError = (names: readonly string[]): IdpsError =>
  new IdpsError("TIMEOUT", `Another holder has ${lockNamed(names)}.`);

export interface WaitTerms extends WaitOptions {
  /** What is waited for, as it reads in a sentence. */
  readonly what: string;
  /** What may have become of it, if the wait is given up. */
  readonly outcome: Outcome;
  /** Why the cluster could not have answered, if it could not. Default: no kernel serves. */
  obstacle?(): string | undefined;
  /** Default: "waits". */
  readonly counter?: "waits" | "streams";
  /** Ends the wait with its own reason. */
  readonly interrupt?: AbortSignal | undefined;
}

/** Puts a deadline and a signal on one request of a state machine. */
export function waitFor(
  connection: Connection,
  wait: WaitTerms,
  start: (done: (ended: Ended) => void) => Cancel,
): Promise<unknown> {
  const { what, outcome, signal, counter = "waits", timeoutMs = connection.timeoutMs } = wait;
  return new Promise((resolve, reject) => {
    let cancel: Cancel | undefined;
    let isOver = false;
    connection[counter]++;
    const finish = (ended: Ended): void => {
      if (isOver) return;
      isOver = true;
      connection[counter]--;
      timer.cancel();
      for (const unwatch of watches) unwatch();
      if (ended.error) reject(ended.error);
      else resolve(ended.value);
    };
    const giveUp = (error: IdpsError): void => {
      finish({ error });
      cancel?.();
    };
    const abort = (): void =>
      giveUp(new IdpsError("ABORTED", `The wait for ${what} was aborted.`, outcome, { cause: signal?.reason }));
    const timer = connection.platform.after(timeoutMs, () => {
      const { links } = connection.session;
      const waited = `Waited ${timeoutMs} ms in vain for ${what}`;
      const obstacle = wait.obstacle ? wait.obstacle() : links.active ? undefined : links.explain();
      if (obstacle === undefined) giveUp(new IdpsError("TIMEOUT", `${waited}.`, outcome));
      else giveUp(new IdpsError("UNAVAILABLE", `${waited}: ${obstacle}.`, outcome));
    });
    const watches = [onAbort(signal, abort), onAbort(wait.interrupt, () => giveUp(wait.interrupt?.reason))];
    if (wait.interrupt?.aborted) giveUp(wait.interrupt.reason);
    else if (signal?.aborted) abort();
    else cancel = start(finish);
  });
}

const WITHDRAWAL_MS = 1000;

/** Asks for a lock on behalf of an owner that lives on if it fails. An outcome of "not-run" is then the cluster's word. */
export async function acquireMore(
  connection: Connection,
  owner: LockOwner,
  ask: LockAsk,
  wait: WaitTerms,
): Promise<LockGrant | false> {
  let ended: Ended | undefined;
  let listener: ((ended: Ended) => void) | undefined;
  let cancel: Cancel | undefined;
  try {
    return (await waitFor(connection, wait, (done) => {
      listener = done;
      cancel = owner.acquire(ask, (outcome) => {
        ended = outcome;
        listener?.(outcome);
      });
      return () => {};
    })) as LockGrant | false;
  } catch (error) {
    if (!cancel || ended?.error === error) throw error;
    const last = { what: wait.what, outcome: "unknown", timeoutMs: WITHDRAWAL_MS, interrupt: wait.interrupt } as const;
    const grant = await waitFor(connection, last, (done) => {
      listener = done;
      if (ended) done(ended);
      else owner.withdraw();
      return () => {};
    }).finally(cancel);
    if (grant) return grant as LockGrant;
    throw error;
  }
}
