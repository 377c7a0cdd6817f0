// Tells of a disk's stalls and failures, in the log and as warnings, while they last and for a day after.
import type { Log } from "../../../core/log.js";
import type { HostWarning } from "../../../core/warning.js";

const STALL_MS = 2000;
/** Long enough for somebody who looks once a day. */
const REMEMBERED_MS = 24 * 3_600_000;

export const STALL_ADVICE = "Look for disk errors (dmesg), and for backups or snapshots that keep the disk busy.";

const seconds = (ms: number): string => `${Math.round(ms / 1000)} s`;

export class DiskHealth {
  private stalls = 0;
  private stalledMs = 0;
  private failures = 0;
  /** Of the stall that is under way, or 0. */
  private stallMs = 0;
  private lastStall: { readonly ms: number; readonly endMs: number } | undefined;
  private lastFailure: { readonly why: string; endMs?: number } | undefined;

  constructor(
    private readonly hostName: string,
    private readonly dir: string,
    private readonly logger: () => Log,
  ) {}

  /** Takes how long the slowest write under way has waited. */
  observe(nowMs: number, waitedMs: number): void {
    // A wait that has shrunk is another write's.
    if (waitedMs < this.stallMs) {
      const ms = this.stallMs;
      this.logger().info({ stallMs: ms }, `the disk of this host writes again, after a stall of ${seconds(ms)}`);
      this.lastStall = { ms, endMs: nowMs };
      this.stallMs = 0;
    }
    if (waitedMs <= STALL_MS) return;
    if (this.stallMs === 0) {
      this.stalls++;
      this.logger().warn(
        { dir: this.dir },
        `the disk of this host has stalled: a write has waited ${seconds(STALL_MS)}`,
      );
    }
    this.stalledMs += waitedMs - this.stallMs;
    this.stallMs = waitedMs;
  }

  onFailure(why: string): void {
    if (this.lastFailure && this.lastFailure.endMs === undefined) return;
    this.failures++;
    this.lastFailure = { why };
    const advice = "Make room or mend the disk: the kernel waits, and then goes on by itself.";
    this.logger().error({}, `Cannot write to ${this.dir}: ${why}. Nothing unwritten was acknowledged. ${advice}`);
  }

  onWritable(nowMs: number): void {
    if (!this.lastFailure || this.lastFailure.endMs !== undefined) return;
    this.lastFailure.endMs = nowMs;
    this.logger().info({}, "the disk of this host can be written again");
  }

  counters(): Record<string, number> {
    const { stalls, stalledMs, failures } = this;
    return { diskStalls: stalls, diskStalledSeconds: Math.round(stalledMs / 1000), diskFailures: failures };
  }

  warnings(nowMs: number): HostWarning[] {
    const { hostName, dir, lastStall, lastFailure } = this;
    const warnings: HostWarning[] = [];
    const warn = (level: HostWarning["level"], problem: string, mend: string) =>
      warnings.push({ level, check: "disk", problem, mend });
    const ago = (endMs: number, count: number): string => {
      const ms = nowMs - endMs;
      const age = ms < 120_000 ? seconds(ms) : `${Math.round(ms / 60_000)} min`;
      return `until ${age} ago${count > 1 ? ` (${count} times since its start)` : ""}`;
    };
    if (lastFailure && lastFailure.endMs === undefined) {
      const mend = "Make room or mend the disk. The kernel then goes on by itself.";
      warn("fault", `${hostName} cannot write to ${dir}, and waits: ${lastFailure.why}.`, mend);
    } else if (lastFailure?.endMs !== undefined && nowMs - lastFailure.endMs < REMEMBERED_MS) {
      const problem = `${hostName} could not write to its disk ${ago(lastFailure.endMs, this.failures)}: ${lastFailure.why}.`;
      warn("warning", problem, "Find what filled the disk, or made it fail.");
    }
    if (this.stallMs > 0)
      warn("fault", `The disk of ${hostName} has stalled: a write has waited ${seconds(this.stallMs)}.`, STALL_ADVICE);
    else if (lastStall && nowMs - lastStall.endMs < REMEMBERED_MS) {
      const problem = `The disk of ${hostName} stalled for ${seconds(lastStall.ms)}, ${ago(lastStall.endMs, this.stalls)}.`;
      warn("warning", problem, STALL_ADVICE);
    }
    return warnings;
  }
}
