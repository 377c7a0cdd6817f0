// Warns of a host that fail-stops often. A service manager restarts it at once, which would hide a bad machine.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { LoadedConfig } from "../../core/config/index.js";
import type { HostWarning } from "../../core/warning.js";

const DAY_MS = 24 * 3_600_000;
const SUSPICIOUS = 3;
const KEPT = 100;

export class FailStopHistory {
  private readonly path: string;
  private readonly times: number[] = [];

  constructor(
    loaded: LoadedConfig,
    private readonly hostName: string,
  ) {
    this.path = join(loaded.dir, "data", `.${hostName}.fail-stops`);
    try {
      this.times = readFileSync(this.path, "latin1").split("\n").map(Date.parse).filter(Number.isFinite);
    } catch {
      // It has never fail-stopped.
    }
  }

  record(wallMs: number): void {
    const lines = [...this.times, wallMs].slice(-KEPT).map((ms) => `${new Date(ms).toISOString()}\n`);
    try {
      writeFileSync(this.path, lines.join(""));
    } catch {
      // Only a warning is lost.
    }
  }

  warnings(wallMs: number): HostWarning[] {
    const count = this.times.filter((ms) => Math.abs(wallMs - ms) < DAY_MS).length;
    if (count < SUSPICIOUS) return [];
    const problem = `${this.hostName} has fail-stopped ${count}${count === KEPT ? " or more" : ""} times in the last day.`;
    return [{ level: "warning", check: "kernel", problem, mend: "Test that machine's memory, or replace it." }];
  }
}
