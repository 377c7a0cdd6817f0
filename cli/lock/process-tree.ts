// Finds and ends a command and all that it started. That needs /proc, so except on Linux
// it ends only the command.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

const POLL_MS = 20;

/** Undefined for a process that has ended. */
function parentOf(pid: number): number | undefined {
  try {
    const [, state, parent] = /\) (\S) (\d+) [^)]*$/.exec(readFileSync(`/proc/${pid}/stat`, "utf8")) ?? [];
    return state === "Z" ? undefined : Number(parent);
  } catch {
    return undefined;
  }
}

function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

const HAS_PROC = existsSync("/proc/self/stat");

export class ProcessTree {
  private pids: number[];

  constructor(root: number) {
    this.pids = [root];
  }

  /** Those that still run. One that was seen stays known when its parent ends. */
  refresh(): number[] {
    const all = HAS_PROC ? readdirSync("/proc").map(Number).filter(Number.isInteger) : [];
    const parents = all.map((pid) => ({ pid, parent: parentOf(pid) }));
    const found = new Set(this.pids.filter((pid) => (HAS_PROC ? parentOf(pid) !== undefined : send(pid, 0))));
    for (const known of found) for (const { pid, parent } of parents) if (parent === known) found.add(pid);
    this.pids = [...found];
    return this.pids;
  }

  signal(signal: NodeJS.Signals): void {
    for (const pid of this.refresh()) send(pid, signal);
  }

  async gone(withinMs = Infinity): Promise<void> {
    for (const untilMs = performance.now() + withinMs; this.refresh().length > 0 && performance.now() < untilMs; )
      await sleep(POLL_MS);
  }

  /** Sends SIGTERM, and SIGKILL after `graceMs`. */
  async end(graceMs: number): Promise<void> {
    this.signal("SIGTERM");
    await this.gone(graceMs);
    this.signal("SIGKILL");
  }
}
