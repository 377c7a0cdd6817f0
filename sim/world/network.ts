import type { Address, HostInfo } from "../../core/cluster.js";
import { crc32 } from "../../core/crc.js";
import { invariant } from "../../core/errors.js";
import type { Random } from "../../core/random.js";
import { SEAL_BYTES } from "../../lan/frame.js";
import type { CipherSuite, Wire } from "../../lan/types.js";
import type { Scheduler } from "./scheduler.js";

/** What is wrong with a whole LAN. Rates are from 0 to 1, and drawn for each receiver. */
export interface LanFaults {
  loss: number;
  duplication: number;
  /** The rate of datagrams with one bit flipped. */
  corruption: number;
  delayMs: number;
  /** Up to this much is added to each datagram's delay, which reorders them. */
  jitterMs: number;
  cut: boolean;
  /** Unicast passes; broadcast and multicast do not. */
  groupsBlocked: boolean;
  /** Larger datagrams are dropped. */
  maxBytes: number;
}

const HEALTHY: Readonly<LanFaults> = {
  loss: 0,
  duplication: 0,
  corruption: 0,
  delayMs: 0.1,
  jitterMs: 0,
  cut: false,
  groupsBlocked: false,
  maxBytes: Infinity,
};

export type OnDatagram = (lan: number, datagram: Buffer, source: Address) => void;

export interface SimWire extends Wire {
  detach(): void;
}

interface GroupDriver {
  readonly host: HostInfo;
  readonly onDatagram: OnDatagram;
  readonly sent: { bytes: number; datagrams: number };
  attached: boolean;
}

/** Host IDs start at 1, which leaves 0 to mean any host. */
const ANY = 0;

function linkKey(from: number, to: number): number {
  return from * 0x10000 + to;
}

class SimLan {
  readonly faults: LanFaults = { ...HEALTHY };
  readonly cuts = new Set<number>();
  readonly capBytes = new Map<number, number>();
  readonly stationsByIp = new Map<string, GroupDriver[]>();

  passes(from: number, to: number, bytes: number): boolean {
    if (this.faults.cut || bytes > this.faults.maxBytes) return false;
    if (this.cuts.size === 0 && this.capBytes.size === 0) return true;
    return (
      this.fits(linkKey(from, to), bytes) && this.fits(linkKey(from, ANY), bytes) && this.fits(linkKey(ANY, to), bytes)
    );
  }

  private fits(link: number, bytes: number): boolean {
    return !this.cuts.has(link) && bytes <= (this.capBytes.get(link) ?? Infinity);
  }
}

/** Switched LANs in simulated time. Where a method's `lan` is "all", it acts on each. */
export class SimNetwork {
  private readonly lans: SimLan[];
  private readonly stations = new Set<GroupDriver>();
  private readonly sent = new Map<number, GroupDriver["sent"]>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly random: Random,
    readonly lanCount: number,
  ) {
    this.lans = Array.from({ length: lanCount }, () => new SimLan());
  }

  /** As with real sockets, a sender hears its own group datagrams, and unicast reaches the last to take an address. */
  attach(host: HostInfo, onDatagram: OnDatagram): SimWire {
    const sent = this.sent.get(host.id) ?? { bytes: 0, datagrams: 0 };
    this.sent.set(host.id, sent);
    const station: GroupDriver = { host, onDatagram, sent, attached: true };
    this.stations.add(station);
    this.editAddresses(host, (others) => [station, ...others]);
    return {
      send: (lan, to, datagram) => {
        if (!this.leaves(station, datagram)) return;
        const sharing = this.lan(lan).stationsByIp.get(to.ip);
        const target = sharing?.find((other) => other.host.addresses[lan]?.port === to.port);
        if (target) this.carry(lan, station, target, datagram);
      },
      sendGroup: (lan, datagram) => {
        if (!this.leaves(station, datagram) || this.lan(lan).faults.groupsBlocked) return;
        for (const target of this.stations) this.carry(lan, station, target, datagram);
      },
      detach: () => {
        station.attached = false;
        this.stations.delete(station);
        this.editAddresses(host, (all) => all.filter((other) => other !== station));
      },
    };
  }

  setFaults(lan: number | "all", faults: Partial<LanFaults>): void {
    for (const each of this.select(lan)) Object.assign(each.faults, faults);
  }

  cutLan(lan: number | "all", cut = true): void {
    this.setFaults(lan, { cut });
  }

  blockGroups(lan: number | "all", groupsBlocked = true): void {
    this.setFaults(lan, { groupsBlocked });
  }

  /** Pulls one host's cable, or puts it back. */
  cutHost(lan: number | "all", id: number, cut = true): void {
    this.cutPair(lan, id, "any", cut);
    this.cutPair(lan, "any", id, cut);
  }

  /** Cuts one direction only. */
  cutPair(lan: number | "all", from: number | "any", to: number | "any", cut = true): void {
    const link = linkKey(from === "any" ? ANY : from, to === "any" ? ANY : to);
    for (const { cuts } of this.select(lan)) {
      if (cut) cuts.add(link);
      else cuts.delete(link);
    }
  }

  /** Cuts two sets of hosts apart on all LANs, and gives the way to mend that. Clients still reach both. */
  part(some: readonly number[], others: readonly number[], way?: "one way"): () => void {
    const set = (isCut: boolean): void => {
      for (const one of some) {
        for (const other of others) {
          this.cutPair("all", one, other, isCut);
          if (!way) this.cutPair("all", other, one, isCut);
        }
      }
    };
    set(true);
    return () => set(false);
  }

  /** Drops larger datagrams on one host's cable, both ways. */
  capSize(lan: number | "all", id: number, maxBytes: number): void {
    for (const { capBytes } of this.select(lan)) {
      capBytes.set(linkKey(id, ANY), maxBytes).set(linkKey(ANY, id), maxBytes);
    }
  }

  /** Whether a client on this LAN and the host can hear each other. */
  reaches(lan: number, id: number): boolean {
    return this.lan(lan).passes(ANY, id, 0) && this.lan(lan).passes(id, ANY, 0);
  }

  heal(): void {
    this.setFaults("all", HEALTHY);
    for (const lan of this.lans) {
      lan.cuts.clear();
      lan.capBytes.clear();
    }
  }

  /** Over all boots of the host and all LANs. A group datagram counts once. */
  sentBytes(id: number): number {
    return this.sent.get(id)?.bytes ?? 0;
  }

  sentDatagrams(id: number): number {
    return this.sent.get(id)?.datagrams ?? 0;
  }

  private lan(index: number): SimLan {
    const lan = this.lans[index];
    invariant(lan, "the simulated LAN exists");
    return lan;
  }

  private select(lan: number | "all"): SimLan[] {
    return lan === "all" ? this.lans : [this.lan(lan)];
  }

  private editAddresses(host: HostInfo, edit: (stations: GroupDriver[]) => GroupDriver[]): void {
    for (const [lan, { stationsByIp }] of this.lans.entries()) {
      const ip = host.addresses[lan]?.ip;
      if (ip !== undefined) stationsByIp.set(ip, edit(stationsByIp.get(ip) ?? []));
    }
  }

  private leaves(from: GroupDriver, datagram: Buffer): boolean {
    if (!from.attached) return false;
    from.sent.bytes += datagram.length;
    from.sent.datagrams++;
    return true;
  }

  private carry(index: number, from: GroupDriver, to: GroupDriver, datagram: Buffer): void {
    const { random } = this;
    const lan = this.lan(index);
    const { faults } = lan;
    const source = from.host.addresses[index];
    if (!source || !lan.passes(from.host.id, to.host.id, datagram.length) || random.chance(faults.loss)) return;
    for (let copies = random.chance(faults.duplication) ? 2 : 1; copies > 0; copies--) {
      const bytes = random.chance(faults.corruption) ? this.flipBit(datagram) : datagram;
      const delayMs = faults.delayMs + (faults.jitterMs > 0 ? random.between(0, faults.jitterMs) : 0);
      this.scheduler.after(delayMs, () => {
        if (to.attached) to.onDatagram(index, bytes, source);
      });
    }
  }

  private flipBit(datagram: Buffer): Buffer {
    const copy = Buffer.from(datagram);
    const at = this.random.below(copy.length);
    copy[at] = (copy[at] ?? 0) ^ (1 << this.random.below(8));
    return copy;
  }
}

/** Detects damage and hides nothing: for simulation only. Its frames are as long as the real suite's. */
export function plainSuite(clusterId: string): CipherSuite {
  const seed = crc32(Buffer.from(clusterId));
  return () => ({
    seal(_counter, header, body) {
      const end = header.length + body.length;
      const frame = Buffer.allocUnsafe(end + SEAL_BYTES);
      frame.set(header);
      frame.set(body, header.length);
      const sum = crc32(frame.subarray(0, end), seed);
      for (let at = end; at < frame.length; at += 4) frame.writeUInt32LE(sum, at);
      return frame;
    },
    open(_counter, frame, headerBytes) {
      const end = frame.length - SEAL_BYTES;
      if (end < headerBytes) return undefined;
      const sum = crc32(frame.subarray(0, end), seed);
      for (let at = end; at < frame.length; at += 4) if (frame.readUInt32LE(at) !== sum) return undefined;
      // A copy, because every receiver of a group datagram is handed the same memory.
      const body = Buffer.allocUnsafe(end - headerBytes);
      frame.copy(body, 0, headerBytes, end);
      return body;
    },
  });
}
