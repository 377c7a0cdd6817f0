import { type ChildProcess, spawn } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { constants } from "node:os";
import { type Cluster, connect } from "../client/cluster.js";
import { LEASE_MARGIN } from "../client/lease.js";
import type { Lock } from "../client/locks/lock.js";
import { checkLockNames } from "../client/locks/waiting.js";
import { IdpsError, messageOf } from "../core/errors.js";
import { printable } from "../core/text.js";

export interface LockFlags {
  readonly shared?: boolean;
  readonly nonblock?: boolean;
  readonly timeout?: number;
  readonly lease?: number;
  readonly conflictExitCode: number;
  readonly host?: string;
}

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
/** As a shell has them. */
const EXIT = { cannotRun: 126, notFound: 127, signal: 128 } as const;

const complain = (message: string): void => void process.stderr.write(`idps: ${printable(message)}\n`);

/** Gives the exit code. */
export async function runLocked(
  config: string | undefined,
  name: string,
  argv: string[],
  flags: LockFlags,
): Promise<number> {
  checkLockNames(name);
  const leaseMs = flags.lease === undefined ? undefined : Math.round(flags.lease);
  const stop = new AbortController();
  for (const signal of SIGNALS) process.once(signal, () => stop.abort(signal));
  try {
    await using cluster = await connect({ config, host: flags.host, leaseMs, signal: stop.signal });
    const lock = await acquire(cluster, name, flags, stop.signal).catch((error: unknown) => {
      if (!(error instanceof IdpsError && error.code === "TIMEOUT")) throw error;
      complain(error.message);
    });
    if (!lock) return flags.conflictExitCode;
    stop.signal.throwIfAborted();
    const code = await supervise(lock, argv, (cluster.leaseMs * LEASE_MARGIN) / 2);
    // The command's work is done, so its exit code stands even if the lock has to wait out its lease.
    await lock.release().catch((error: unknown) => complain(messageOf(error)));
    return code;
  } catch (error) {
    if (!stop.signal.aborted) throw error;
    return EXIT.signal + constants.signals[stop.signal.reason as (typeof SIGNALS)[number]];
  }
}

async function acquire(cluster: Cluster, name: string, flags: LockFlags, signal: AbortSignal): Promise<Lock> {
  const untilMs = performance.now() + (flags.timeout ?? Infinity);
  for (;;) {
    const timeoutMs = flags.nonblock ? 0 : Math.max(1, Math.round(untilMs - performance.now()));
    try {
      return await cluster.lock(name, { mode: flags.shared ? "shared" : "exclusive", timeoutMs, signal });
    } catch (error) {
      // A waiter whose lease ran out has lost only its place in the queue.
      if (!(error instanceof IdpsError && ["SESSION_EXPIRED", "LOCK_LOST"].includes(error.code))) throw error;
    }
  }
}

function supervise(lock: Lock, [program = "", ...args]: readonly string[], graceMs: number): Promise<number> {
  const env = {
    ...process.env,
    IDPS_LOCK_NAME: lock.names[0],
    IDPS_LOCK_TOKEN: String(lock.token),
    IDPS_LOCK_ABANDONED: lock.abandoned ? "1" : "0",
  };
  const child = spawn(program, args, { stdio: "inherit", env });
  for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
  let ending: Promise<void> | undefined;
  lock.signal.addEventListener("abort", () => {
    complain(`${messageOf(lock.signal.reason)} Ending ${program}.`);
    ending = endTree(child, graceMs);
  });
  return new Promise((resolve) => {
    child.once("error", (error: NodeJS.ErrnoException) => {
      const isMissing = error.code === "ENOENT";
      complain(`Cannot run ${program}: ${isMissing ? "there is no such program" : error.message}.`);
      resolve(isMissing ? EXIT.notFound : EXIT.cannotRun);
    });
    child.once("exit", (code, signal) => {
      // Reading the signal looks at the clock, so a command that outran its lock during a pause does not pass as done.
      if (lock.signal.aborted) resolve(Promise.resolve(ending).then(() => 1));
      else resolve(code ?? EXIT.signal + constants.signals[signal ?? "SIGKILL"]);
    });
  });
}

/** Asks the command and all that it started to stop, then makes them. They share our group, to keep the terminal. */
async function endTree(child: ChildProcess, graceMs: number): Promise<void> {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  const signalAll = (pids: readonly number[], signal: NodeJS.Signals): number[] =>
    withDescendants(pids).filter((pid) => {
      try {
        return process.kill(pid, signal);
      } catch {
        return false;
      }
    });
  const asked = signalAll([child.pid], "SIGTERM");
  await new Promise((resolve) => setTimeout(resolve, graceMs));
  signalAll(asked, "SIGKILL");
}

/** Only Linux tells of descendants. */
function withDescendants(pids: readonly number[]): number[] {
  const all = existsSync("/proc/self/stat") ? readdirSync("/proc").filter((name) => /^\d+$/.test(name)) : [];
  const parents = all.map((pid) => ({ pid: Number(pid), parent: parentOf(pid) }));
  const found = new Set(pids);
  for (const known of found) for (const { pid, parent } of parents) if (parent === known) found.add(pid);
  return [...found];
}

function parentOf(pid: string): number | undefined {
  try {
    return Number(/\) \S (\d+) [^)]*$/.exec(readFileSync(`/proc/${pid}/stat`, "utf8"))?.[1]);
  } catch {
    return undefined;
  }
}
