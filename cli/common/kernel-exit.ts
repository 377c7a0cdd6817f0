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
