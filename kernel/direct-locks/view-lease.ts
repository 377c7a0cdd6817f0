// Lets a host grant ring locks only while it can have missed no change of the ring's hosts. The proof is that a command
// of its own, a pulse, has lately come through the log.
import { type Manager, VIEW_LEASE } from "../../locks/ring/manager.js";
import { Command } from "../ledger/commands.js";
import type { Uses } from "../parts.js";

const PULSES_A_VIEW_LEASE = 4;

export class ViewLease {
  private readonly lengthMs: number;
  private number: number;
  private sentMs = -Infinity;
  /** While a pulse is out: how far this host's commands had been delivered when it was sent. */
  private sentAt: number | undefined;
  private untilMs = -Infinity;

  constructor(private readonly host: Uses<"boot" | "clock" | "config" | "ledger" | "outbox" | "self">) {
    this.lengthMs = host.config.leaseMs * VIEW_LEASE;
    this.number = host.boot;
  }

  get isValid(): boolean {
    return this.host.clock.realMs < this.untilMs;
  }

  renew({ highest, isShortOfTokens }: Manager): void {
    const { clock, ledger, outbox, self } = this.host;
    const serial = ledger.hosts.get(self.id)?.nextSerial ?? 0;
    const ageMs = clock.realMs - this.sentMs;
    // A pulse is never seen if this host takes a checkpoint in place of that part of the log.
    const isMissed = serial !== this.sentAt && ageMs >= this.lengthMs;
    const isDue = isShortOfTokens || ageMs >= this.lengthMs / PULSES_A_VIEW_LEASE;
    if (!isDue || (this.sentAt !== undefined && !isMissed)) return;
    [this.sentMs, this.sentAt] = [clock.realMs, serial];
    this.number++;
    outbox.command(Command.ringPulse).uint(highest).uint(this.number);
  }

  /** This host's own pulse has been delivered, and with it every change of view that was made before it was sent. */
  onPulse(number: number): void {
    if (number !== this.number || this.sentAt === undefined) return;
    [this.untilMs, this.sentAt] = [this.sentMs + this.lengthMs, undefined];
  }
}
