// Compares this host's cumulative checksum with the others', and sends failure notices to those that differ. It also
// counts the notices against this host, and at M of them has it fail-stop.
import type { Reader } from "../../core/bytes.js";
import { defaultFailureNotices } from "../../core/cluster.js";
import type { Stamp } from "../../lan/types.js";
import { memberOf } from "../order/membership.js";
import type { Uses } from "../parts.js";
import { startMessage, ToPeer } from "../peers/messages.js";

/** Why a host must stop: who accused it, and of what. */
export interface FailStopCause {
  readonly accusers: readonly number[];
  readonly position: number;
  readonly what: string;
}

const Charge = { checksum: 0, altered: 1 } as const;
/** An altered message may have been spoiled on this side, so that charge is dropped after a while. */
const ALTERED_MS = 3000;

interface Accusation {
  readonly charge: number;
  readonly position: number;
  readonly endsMs: number;
}

interface Notice {
  readonly charge: number;
  readonly position: number;
  /** M as the accuser has it, if its membership is newer than ours. A host that ignores the others learns of no change. */
  readonly needed: number;
  readonly heardMs: number;
  readonly round: number;
}

interface PeerRecord {
  /** Stamps that this host could not check yet because it was behind: the oldest, and the newest. */
  ahead?: [Stamp, Stamp];
  /** What this host accuses the peer of. The peer is ignored for as long as this stands. */
  accusation?: Accusation;
  /** The peer's failure notice against this host. */
  notice?: Notice;
  farewell?: "fail-stop" | "shutdown";
}

export class ChecksumWatch {
  private readonly agreed = new Map<number, number>();
  private readonly peers = new Map<number, PeerRecord>();
  private readonly waiting = new Set<number>();
  private dueMs = 0;
  /** Goes up when M notices stand. Only if M are then renewed does the host stop. */
  private round = 0;
  private confirming = false;

  constructor(
    private readonly host: Uses<"boot" | "clock" | "config" | "lan" | "ledger" | "logger" | "nameOf" | "order">,
    private readonly onFailStop: (cause: FailStopCause) => void,
    private readonly onForeignHistory: (from: number) => void,
  ) {}

  /** M. */
  get noticesNeeded(): number {
    const { config, order } = this.host;
    return config.failureNotices ?? defaultFailureNotices(order.membership.voters.length);
  }

  private peer(id: number): PeerRecord {
    const peer = this.peers.get(id) ?? {};
    this.peers.set(id, peer);
    return peer;
  }

  /** The highest position at which that host's checksum has equalled ours. */
  agreedAt(id: number): number {
    return this.agreed.get(id) ?? 0;
  }

  ignores(id: number): boolean {
    return this.peers.get(id)?.accusation !== undefined;
  }

  get accusations(): { id: number; position: number }[] {
    return [...this.peers].flatMap(([id, { accusation }]) =>
      accusation ? [{ id, position: accusation.position }] : [],
    );
  }

  /** Whether the host's last known boot is faulty or has said that it is going. */
  isOut(id: number): boolean {
    return this.ignores(id) || this.hasLeft(id);
  }

  hasLeft(id: number): boolean {
    return this.peers.get(id)?.farewell !== undefined;
  }

  hasFailed(id: number): boolean {
    return this.ignores(id) || this.peers.get(id)?.farewell === "fail-stop";
  }

  /** What an earlier boot did or said no longer counts, for it or against it. */
  onBoot(id: number): void {
    this.peers.delete(id);
  }

  onStamp(from: number, position: number, checksum: number): void {
    const { history } = this.host.ledger;
    if (position > history.position) {
      const peer = this.peer(from);
      const stamp = { position, checksum };
      peer.ahead = [peer.ahead?.[0] ?? stamp, stamp];
      this.waiting.add(from);
      return;
    }
    const ours = history.at(position);
    if (ours === checksum) this.agreed.set(from, Math.max(this.agreedAt(from), position));
    else if (ours !== undefined) this.accuse(from, Charge.checksum, position);
  }

  /** Checks the stamps that delivery has caught up with. */
  onDelivered(): void {
    for (const id of this.waiting) {
      const peer = this.peer(id);
      const stamps = peer.ahead ?? [];
      if (stamps[0] && stamps[0].position > this.host.ledger.position) continue;
      peer.ahead = undefined;
      for (const { position, checksum } of stamps) this.onStamp(id, position, checksum);
      if (!peer.ahead) this.waiting.delete(id);
    }
  }

  onAltered(sequencer: number, position: number): void {
    this.accuse(sequencer, Charge.altered, position);
  }

  private accuse(id: number, charge: number, position: number): void {
    const peer = this.peer(id);
    if (peer.accusation) return;
    const { clock, logger, order } = this.host;
    peer.accusation = { charge, position, endsMs: charge === Charge.altered ? clock.steadyMs + ALTERED_MS : Infinity };
    const name = this.host.nameOf(id);
    const deed = charge === Charge.altered ? "passed on an altered message" : "has a different cumulative checksum";
    logger.warn(
      { accused: name, position },
      `${name} ${deed} at position ${position}: ignoring it and sending it a failure notice`,
    );
    order.onGone(id);
    this.dueMs = 0;
  }

  onNotice(from: number, r: Reader): void {
    const { ledger, boot, clock, order } = this.host;
    const [accusedBoot, charge, position] = [r.uint(), r.u8(), r.uint()];
    const [lineage, isServing] = [r.u32(), r.bool()];
    const [knowsMore, needed] = [r.uint() > order.log.membershipPosition && order.log.last > 0, r.uint()];
    const peer = this.peer(from);
    // Another history has other checksums through no fault of either side.
    if (order.isForeign(lineage)) {
      if (isServing && order.sequencer === 0) this.onForeignHistory(from);
      return;
    }
    if (accusedBoot !== boot || peer.farewell || !(knowsMore || memberOf(order.membership, from))) return;
    const heardMs = clock.steadyMs;
    peer.notice = { charge, position, needed: knowsMore ? needed : Infinity, heardMs, round: this.round };
    // The two differ, so one of them is faulty. The accuser may be too far behind for this host to see it otherwise.
    if (charge === Charge.checksum && position <= ledger.position) this.accuse(from, charge, position);
    this.count();
  }

  private count(): void {
    const { clock, config } = this.host;
    const standing = [...this.peers].flatMap(([id, { notice }]) =>
      notice && clock.steadyMs - notice.heardMs < config.timing.downMs ? [{ id, ...notice }] : [],
    );
    const needed = Math.min(this.noticesNeeded, ...standing.map((notice) => notice.needed));
    if (standing.length < needed) {
      this.confirming = false;
      return;
    }
    // An accuser that has died since must not count, so M of them have to say it again from now.
    if (!this.confirming) this.round++;
    this.confirming = true;
    const renewed = standing.filter((notice) => notice.round === this.round);
    const first = renewed.sort((a, b) => a.position - b.position)[0];
    if (!first || renewed.length < needed) return;
    const what =
      first.charge === Charge.altered ? "it passed on an altered message" : "its cumulative checksum differs";
    this.onFailStop({ accusers: renewed.map(({ id }) => id).sort((a, b) => a - b), position: first.position, what });
  }

  onFarewell(from: number, r: Reader): void {
    const peer = this.peer(from);
    if (peer.farewell) return;
    peer.farewell = r.bool() ? "fail-stop" : "shutdown";
    peer.notice = undefined;
    const name = this.host.nameOf(from);
    this.host.logger.info(
      { peer: name },
      `${name} has ${peer.farewell === "fail-stop" ? "fail-stopped" : "shut down"}`,
    );
    this.host.order.onGone(from);
  }

  sayFarewell(failed: boolean): void {
    this.host.lan.signal("all", startMessage(ToPeer.farewell).bool(failed).finish());
  }

  /** Notices are sent again and again, so that one whose sender has gone lapses by itself. */
  flush(): void {
    const { clock, config, lan, order } = this.host;
    if (clock.steadyMs < this.dueMs) return;
    this.dueMs = clock.steadyMs + 2 * config.timing.heartbeatMs;
    for (const [id, peer] of this.peers) {
      if (peer.accusation && clock.steadyMs > peer.accusation.endsMs) peer.accusation = undefined;
      const boot = peer.accusation && lan.isAlive(id) ? lan.bootOf(id) : undefined;
      if (!peer.accusation || !boot) continue;
      const { charge, position } = peer.accusation;
      const notice = startMessage(ToPeer.notice).uint(bootNumber(boot)).u8(charge).uint(position);
      notice.u32(order.state.hardState.lineage).bool(order.sequencer !== 0);
      lan.signal(id, notice.uint(order.log.membershipPosition).uint(this.noticesNeeded).finish());
    }
  }
}

/** The short form of a boot that the log and notices use. */
export function bootNumber(boot: Buffer): number {
  return boot.readUIntLE(0, 6);
}
