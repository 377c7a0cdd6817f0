import type { Context } from "./context.js";
import { CHALLENGE_BYTES } from "./sections.js";

interface Challenge {
  readonly bytes: Buffer;
  readonly issuedMs: number;
}

/** The random challenges that are open for each host. An echo of one proves that its sender ran a moment ago. */
export class Challenges {
  /** The newest, and the one before it, whose echo may be on its way. */
  private readonly open = new Map<number, Challenge[]>();
  readonly lifetimeMs: number;

  constructor(private readonly context: Context) {
    this.lifetimeMs = 2 * context.options.timing.downMs;
  }

  issue(hostId: number): Buffer {
    const { nowMs, options } = this.context;
    const newest = this.open.get(hostId)?.[0];
    if (newest && nowMs - newest.issuedMs < this.lifetimeMs / 2) return newest.bytes;
    const fresh = { bytes: options.randomBytes(CHALLENGE_BYTES), issuedMs: nowMs };
    this.open.set(hostId, newest ? [fresh, newest] : [fresh]);
    return fresh.bytes;
  }

  isAnswered(hostId: number, echo: Buffer): boolean {
    const oldestMs = this.context.nowMs - this.lifetimeMs;
    return this.open.get(hostId)?.some(({ bytes, issuedMs }) => issuedMs > oldestMs && bytes.equals(echo)) ?? false;
  }

  withdraw(hostId: number): void {
    this.open.delete(hostId);
  }
}
