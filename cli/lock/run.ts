// `idps lock`: takes the lock, runs the command, and ends the command if the lock is lost.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { type Cluster, connect } from "../../client/cluster.js";
import { checkLockNames } from "../../client/locks/acquire.js";
import type { Lock } from "../../client/locks/lock.js";
import { loadConfig } from "../../core/config/index.js";
import { IdpsError, messageOf } from "../../core/errors.js";
import { ruleFor } from "../../core/lock-rules.js";
import { LEASE_MARGIN } from "../../locks/direct.js";
import { exitCodeOf, STOP_SIGNALS } from "../common/exit.js";
import { warn } from "../common/output.js";
import { ProcessTree } from "./process-tree.js";

export interface LockFlags {
  readonly shared?: boolean;
  readonly nonblock?: boolean;
  readonly timeout?: number;
  readonly lease?: number;
  readonly conflictExitCode: number;
  readonly host?: string;
}

const WATCHER = fileURLToPath(new URL("watcher.js", import.meta.url));
/** As a shell has them. */
const EXIT = { cannotRun: 126, notFound: 127 };

const complain = (message: string): void => warn(`idps: ${message}`);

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
  for (const signal of STOP_SIGNALS) process.once(signal, () => stop.abort(signal));
  try {
    await using cluster = await connect({ config, host: flags.host, leaseMs, signal: stop.signal });
    const { locks, leaseMs: sharedLeaseMs } = loadConfig(config).config;
    // The other strategies go by the cluster's lease, whatever --lease says.
    const leaseOfLockMs = ruleFor(locks, name).strategy === "ordered" ? cluster.leaseMs : sharedLeaseMs;
    const lock = await acquire(cluster, name, flags, stop.signal).catch((error: unknown) => {
      if (!(error instanceof IdpsError && error.code === "TIMEOUT")) throw error;
      complain(error.message);
    });
    if (!lock) return flags.conflictExitCode;
    stop.signal.throwIfAborted();
    const code = await supervise(lock, argv, (leaseOfLockMs * LEASE_MARGIN) / 2);
    // The command's work is done, so its exit code stands even if the lock has to wait out its lease.
    await lock.release().catch((error: unknown) => complain(messageOf(error)));
    return code;
  } catch (error) {
    if (!stop.signal.aborted) throw error;
    return exitCodeOf(stop.signal.reason);
  }
}

async function acquire(cluster: Cluster, name: string, flags: LockFlags, signal: AbortSignal): Promise<Lock> {
  const untilMs = performance.now() + (flags.timeout ?? Infinity);
  for (;;) {
    const timeoutMs = flags.nonblock || flags.timeout === 0 ? 0 : Math.max(1, Math.round(untilMs - performance.now()));
    try {
      return await cluster.lock(name, { mode: flags.shared ? "shared" : "exclusive", timeoutMs, signal });
    } catch (error) {
      // A waiter whose lease ran out has lost only its place in the queue.
      if (!(error instanceof IdpsError && ["SESSION_EXPIRED", "LOCK_LOST"].includes(error.code))) throw error;
    }
  }
}

async function supervise(lock: Lock, [program = "", ...args]: readonly string[], graceMs: number): Promise<number> {
  const env = {
    ...process.env,
    IDPS_LOCK_NAME: lock.names[0],
    IDPS_LOCK_TOKEN: String(lock.token),
    IDPS_LOCK_ABANDONED: lock.abandoned ? "1" : "0",
  };
  const { signal: lost } = lock;
  lost.throwIfAborted();
  const child = spawn(program, args, { stdio: "inherit", env });
  if (child.pid === undefined) {
    const [error] = (await once(child, "error")) as [NodeJS.ErrnoException];
    const isMissing = error.code === "ENOENT";
    complain(`Cannot run ${program}: ${isMissing ? "there is no such program" : error.message}.`);
    return isMissing ? EXIT.notFound : EXIT.cannotRun;
  }
  const tree = new ProcessTree(child.pid);
  const watcher = spawn(process.execPath, [WATCHER, String(child.pid), String(graceMs)], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  for (const source of [watcher, watcher.stdin]) source.on("error", () => {});
  for (const signal of STOP_SIGNALS) {
    // A terminal sends these two to the command itself.
    const isTyped = process.stdin.isTTY && (signal === "SIGINT" || signal === "SIGQUIT");
    process.on(signal, () => (isTyped ? tree.refresh() : tree.signal(signal)));
  }
  lost.addEventListener("abort", () => {
    complain(`${messageOf(lost.reason)} Ending ${program}.`);
    void tree.end(graceMs);
  });
  const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  // Children that were signalled may still be at work.
  await tree.gone();
  watcher.kill("SIGKILL");
  // Reading the signal looks at the clock, so a command that outran its lock during a pause does not pass as done.
  return lock.signal.aborted ? 1 : (code ?? exitCodeOf(signal));
}
