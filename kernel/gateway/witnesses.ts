// Holds back answers to clients until M hosts, this one included, have shown the same cumulative checksum. Fewer could
// all have the same fault, and vouch for each other.
import type { ClientLink } from "../../protocol/packets.js";
import type { ChecksumWatch } from "../fail-stop/checksum-watch.js";
import type { Ledger } from "../ledger/ledger.js";
import { isQuorum } from "../order/membership.js";
import type { Uses } from "../parts.js";
import { startMessage, ToPeer } from "../peers/messages.js";

const LONGEST_HOLD_MS = 10_000;

interface Held {
  readonly position: number;
  readonly sinceMs: number;
  /** The client that waits for it. */
  readonly link: ClientLink | undefined;
  readonly release: () => void;
}

export class Witnesses {
  private held: Held[] = [];
  private ledger: Ledger | undefined;
  private askDueMs = 0;
  /** Since when answers have waited with no word from an Mth host. */
  private shortSinceMs: number | undefined;
  private witnessed = 0;
  /** The hosts that have lately asked for this one's checksum, and until when they get it after each delivery. */
  private readonly askers = new Map<number, number>();
  private shown = 0;

  constructor(
    private readonly host: Uses<"clock" | "config" | "lan" | "ledger" | "self">,
    private readonly watch: ChecksumWatch,
  ) {}

  hold(position: number, link: ClientLink | undefined, release: () => void): void {
    this.checkLedger();
    this.held.push({ position, sinceMs: this.host.clock.steadyMs, link, release });
  }

  /** A state that came by transfer has a right checksum, which says nothing of what was delivered before. */
  private checkLedger(): void {
    if (this.ledger === this.host.ledger) return;
    this.ledger = this.host.ledger;
    this.giveUp();
  }

  /** Clients send their requests again on a new connection. */
  private giveUp(): void {
    for (const link of new Set(this.held.splice(0).map((held) => held.link))) link?.close();
  }

  onAsked(from: number): void {
    const { clock, config, lan } = this.host;
    this.askers.set(from, clock.steadyMs + config.timing.probeMs);
    lan.nudge(from);
  }

  flush(): void {
    const { clock, config, lan, ledger } = this.host;
    const nowMs = clock.steadyMs;
    if (this.shown !== ledger.position) {
      this.shown = ledger.position;
      for (const [id, untilMs] of this.askers) {
        if (nowMs > untilMs) this.askers.delete(id);
        else lan.nudge(id);
      }
    }
    this.checkLedger();
    if (nowMs - (this.held[0]?.sinceMs ?? nowMs) > LONGEST_HOLD_MS) this.giveUp();
    if (this.held.length === 0) return;
    const through = this.safePosition();
    const waiting = this.held.findIndex(({ position }) => position > through);
    for (const { release } of this.held.splice(0, waiting < 0 ? this.held.length : waiting)) release();
    if (waiting < 0 || nowMs < this.askDueMs) return;
    this.askDueMs = nowMs + config.timing.heartbeatMs;
    lan.signal("all", startMessage(ToPeer.witnessWanted).finish());
  }

  private safePosition(): number {
    const { watch } = this;
    const { clock, config, lan, ledger, self } = this.host;
    const { membership } = ledger;
    const agreedAt = (id: number): number => (id === self.id ? ledger.position : watch.agreedAt(id));
    const positions = membership.members.map(({ id }) => agreedAt(id)).sort((a, b) => b - a);
    const witnessed = positions[watch.noticesNeeded - 1] ?? 0;
    if (witnessed > this.witnessed) [this.witnessed, this.shortSinceMs] = [witnessed, undefined];
    if (witnessed >= (this.held[0] as Held).position) return witnessed;

    // A quorum may be smaller than M. Left to itself it has to serve, unless as many voters say otherwise.
    this.shortSinceMs ??= clock.steadyMs;
    const heard = membership.voters.filter((id) => lan.isAlive(id) && !watch.hasLeft(id));
    const isLeftAlone =
      heard.length + 1 < watch.noticesNeeded || clock.steadyMs - this.shortSinceMs > config.timing.downMs;
    const dissenters = heard.filter((id) => watch.ignores(id)).length;
    const suffices = (position: number, index: number): boolean =>
      index >= dissenters && isQuorum(membership, (id) => agreedAt(id) >= position);
    return Math.max(witnessed, (isLeftAlone && positions.find(suffices)) || 0);
  }
}
