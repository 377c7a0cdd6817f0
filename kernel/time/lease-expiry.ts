// Where a lock's lease ends: the sequencer ends the session of a silent client through the log, which frees its locks.
// Silence is counted from when this sequencer saw it begin, so never too soon.
import { Command } from "../ledger/commands.js";
import type { Session } from "../ledger/sessions.js";
import type { Uses } from "../parts.js";

const LEASES_EVERY_MS = 50;

export class LeaseExpiry {
  private readonly seen = new WeakMap<Session, { readonly activeAt: number; readonly sinceMs: number }>();
  private leasesDueMs = 0;
  private allDueMs = 0;

  constructor(private readonly host: Uses<"config" | "ledger" | "outbox">) {}

  flush(nowMs: number): void {
    const { ledger, config } = this.host;
    const { owners } = ledger.directory;
    if (nowMs >= this.leasesDueMs) {
      this.leasesDueMs = nowMs + LEASES_EVERY_MS;
      // A client with locks counts on the lease that it named, whatever this host's file says.
      for (const [id, leaseMs] of owners.leases()) this.check(ledger.sessions.all.get(id), leaseMs, nowMs);
    }
    if (nowMs < this.allDueMs) return;
    this.allDueMs = nowMs + config.sessionMs / 16;
    for (const session of ledger.sessions.all.values())
      if (!owners.has(session.id)) this.check(session, config.sessionMs, nowMs);
  }

  private check(session: Session | undefined, limitMs: number, nowMs: number): void {
    if (!session) return;
    const { id, activeAt } = session;
    const known = this.seen.get(session);
    if (known?.activeAt === activeAt) {
      if (nowMs - known.sinceMs <= limitMs) return;
      this.host.outbox.command(Command.expireSession).uint(id).uint(activeAt);
    }
    this.seen.set(session, { activeAt, sinceMs: nowMs });
  }
}
