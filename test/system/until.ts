import { setTimeout as sleep } from "node:timers/promises";

const DEADLINE_MS = 60_000;
const POLL_MS = 100;

/** Polls until the condition holds. The deadline is far off: it only turns a hang into a message. */
export async function until(what: string, holds: () => boolean | Promise<boolean>): Promise<void> {
  const deadlineMs = performance.now() + DEADLINE_MS;
  while (!(await holds())) {
    if (performance.now() > deadlineMs) throw new Error(`Waited ${DEADLINE_MS / 1000} s in vain until ${what}.`);
    await sleep(POLL_MS);
  }
}
