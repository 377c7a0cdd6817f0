// Simulated switched LANs, which can lose, delay, damage and cut off datagrams. A `lan` of "all" means each of them.
import type { Address, HostInfo } from "../../core/cluster.js";
import { crc32 } from "../../core/crc.js";
import { invariant } from "../../core/errors.js";
import type { Random } from "../../core/random.js";
import { SEAL_BYTES } from "../../lan/frames/header.js";
import type { CipherSuite, Wire } from "../../lan/types.js";
import { flipBit } from "./disk.js";
import type { Scheduler } from "./scheduler.js";

/** The faults of a whole LAN, all off. Rates are from 0 to 1, and drawn for each receiver. */
const HEALTHY = {
  loss: 0,
  duplication: 0,
  /** The rate of datagrams with one bit flipped. */
  corruption: 0,
  delayMs: 0.1,
  /** Up to this much is added to each datagram's delay, which reorders them. */
  jitterMs: 0,
  cut: false,
  /** Unicast passes; broadcast and multicast do not. */
  groupsBlocked: false,
  /** Larger datagrams are dropped. */
  maxBytes: Infinity,
};

type OnDatagram = (lan: number, datagram: Buffer, source: Address) => void;

export interface SimWire extends Wire {
  detach(): void;
}

/** One boot of a host, as the LANs see it. */
interface Node {
  readonly host: HostInfo;
  readonly onDatagram: OnDatagram;
  readonly sent: { bytes: number; datagrams: number };
  attached: boolean;
}

/** Host IDs start at 1, which leaves 0 to mean any host. */
const ANY = 0;
const linkKey = (from: number, to: number): number => from * 0x10000 + to;

class SimLan {
  readonly faults = { ...HEALTHY };
  readonly cuts = new Set<number>();
  readonly capBytes = new Map<number, number>();
  readonly nodesByIp = new Map<string, Node[]>();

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

export class SimNetwork {
  private readonly lans: SimLan[];
  private readonly nodes = new Set<Node>();
  private readonly sent = new Map<number, Node["sent"]>();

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
    const node: Node = { host, onDatagram, sent, attached: true };
    this.nodes.add(node);
    this.editAddresses(host, (others) => [node, ...others]);
    return {
      send: (lan, to, datagram) => {
        if (!this.leaves(node, datagram)) return;
        const sharing = this.lan(lan).nodesByIp.get(to.ip);
        const target = sharing?.find((other) => other.host.addresses[lan]?.port === to.port);
        if (target) this.carry(lan, node, target, datagram);
      },
      sendGroup: (lan, datagram) => {
        if (!this.leaves(node, datagram) || this.lan(lan).faults.groupsBlocked) return;
        for (const target of this.nodes) this.carry(lan, node, target, datagram);
      },
      detach: () => {
        node.attached = false;
        this.nodes.delete(node);
        this.editAddresses(host, (all) => all.filter((other) => other !== node));
      },
    };
  }

  setFaults(lan: number | "all", faults: Partial<typeof HEALTHY>): void {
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

  /** Cuts two sets of hosts apart on all LANs, and returns a function that mends that. Clients still reach both. */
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

  private editAddresses(host: HostInfo, edit: (nodes: Node[]) => Node[]): void {
    for (const [lan, { nodesByIp }] of this.lans.entries()) {
      const ip = host.addresses[lan]?.ip;
      if (ip !== undefined) nodesByIp.set(ip, edit(nodesByIp.get(ip) ?? []));
    }
  }

  private leaves(from: Node, datagram: Buffer): boolean {
    if (!from.attached) return false;
    from.sent.bytes += datagram.length;
    from.sent.datagrams++;
    return true;
  }

  private carry(index: number, from: Node, to: Node, datagram: Buffer): void {
    const { random } = this;
    const lan = this.lan(index);
    const { faults } = lan;
    const source = from.host.addresses[index];
    if (!source || !lan.passes(from.host.id, to.host.id, datagram.length) || random.chance(faults.loss)) return;
    for (let copies = random.chance(faults.duplication) ? 2 : 1; copies > 0; copies--) {
      const bytes = random.chance(faults.corruption) ? flipBit(random, Buffer.from(datagram)) : datagram;
      const delayMs = faults.delayMs + (faults.jitterMs > 0 ? random.between(0, faults.jitterMs) : 0);
      this.scheduler.after(delayMs, () => {
        if (to.attached) to.onDatagram(index, bytes, source);
      });
    }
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
