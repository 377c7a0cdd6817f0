/** Set for a kernel that must end with the process that started it. That process gives it an IPC channel. */
export const TETHER_VARIABLE = "IDPS_TETHERED";

const GRACE_MS = 2000;

/** The system closes the channel however the parent ends, so this works after SIGKILL too. */
export function onParentGone(shutDown: () => void): void {
  if (!process.env[TETHER_VARIABLE] || !process.send) return;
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
