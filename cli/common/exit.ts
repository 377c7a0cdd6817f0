// How our processes end: exit codes, signals, and a kernel that ends with its parent.
import { constants } from "node:os";

export const EXIT_FAIL_STOP = 70;
export const EXIT_STAY_AWAY = 78;
/** Set where a service manager starts the kernel again after every exit code but `EXIT_STAY_AWAY`. */
export const SUPERVISED_VARIABLE = "IDPS_SUPERVISED";
/** Set for a kernel that must end with the process that started it. That process gives it an IPC channel. */
export const CHILD_VARIABLE = "IDPS_TETHERED";

const GRACE_MS = 2000;

/** The system closes the channel however the parent ends, so this works after SIGKILL too. */
export function onParentGone(shutDown: () => void): void {
  if (!process.env[CHILD_VARIABLE] || !process.send) return;
  const gone = (): void => {
    shutDown();
    // Nobody is left to kill a kernel whose shutdown hangs.
    setTimeout(() => process.exit(1), GRACE_MS).unref();
  };
  if (process.connected) process.once("disconnect", gone);
  else gone();
  // The listener has made the channel keep this process alive.
  process.channel?.unref();
}

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

/** Resolves at the first. The listeners stay, so that a second Ctrl-C cannot cut the clearing up short. */
export function interrupted(signals: readonly NodeJS.Signals[] = STOP_SIGNALS): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    for (const signal of signals) process.on(signal, () => resolve(signal));
  });
}

/** As a shell has it. */
export const exitCodeOf = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];
