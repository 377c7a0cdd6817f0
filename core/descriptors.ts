// Says how many file descriptors a process can spend on connections, and still have those that it needs itself.
import { readdirSync, readFileSync } from "node:fs";
import type { Socket } from "node:net";

const REREAD_MS = 1000;
/** Where the system does not say. Node raises the limit to the most that it may, which is far above this as a rule. */
const ASSUMED = { limit: 10_240, open: 32 };

function readLimit(): number | undefined {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1]) || undefined;
  } catch {
    return undefined;
  }
}

function countOpen(): number {
  try {
    return readdirSync("/proc/self/fd").length;
  } catch {
    return ASSUMED.open;
  }
}

export class Descriptors {
  private readonly kept: number;
  private known = ASSUMED.limit;
  private readMs = -Infinity;

  /** `reserve` is what the process may need on top of what it has open now. */
  constructor(reserve: number) {
    this.kept = countOpen() + reserve;
  }

  /** It can be changed while the process runs. */
  get limit(): number {
    if (performance.now() - this.readMs < REREAD_MS) return this.known;
    this.readMs = performance.now();
    this.known = readLimit() ?? this.known;
    return this.known;
  }

  get spare(): number {
    return this.limit - this.kept;
  }

  /** For a warning, when it is this limit that binds. */
  get advice(): string {
    return `Raise the limit of ${this.limit} open files (LimitNOFILE in the unit, or ulimit -n)`;
  }
}

/** Names a connection. A TLS socket does not say which socket it wraps, but has the same ends. */
export function endsOf({ localAddress, localPort, remoteAddress, remotePort }: Socket): string {
  return `${localAddress}:${localPort} ${remoteAddress}:${remotePort}`;
}
