// One host's part in measuring the LANs for `idps doctor`.
// It needs no handshake, so it also works between kernels that refuse each other.
import type { ClusterConfig, HostInfo } from "../../core/cluster.js";
import { BOOT_BYTES, COUNTER_BYTES, fullFrameBytes, SEAL_BYTES } from "../frames/header.js";
import type { CipherSuite, FrameCipher, Wire } from "../types.js";

export const EXAM_ID_BYTES = 8;
export const ROUNDS = 40;
const FULL_EVERY = 4;
export const FULL_ROUNDS = ROUNDS / FULL_EVERY;

const MAGIC = 0xd0c7;
const VERSION = 1;
const EXAM_AT = 3;
const SENDER_AT = EXAM_AT + EXAM_ID_BYTES;
const BOOT_AT = SENDER_AT + 2;
const COUNTER_AT = BOOT_AT + BOOT_BYTES;
const HEADER_BYTES = COUNTER_AT + COUNTER_BYTES;
/** Kind, LAN, round and receiver. */
const BODY_BYTES = 5;

const KINDS = ["small", "full", "group", "echo"] as const;
type Kind = (typeof KINDS)[number];

export const isProbe = (datagram: Buffer): boolean => datagram.length > EXAM_AT && datagram.readUInt16LE(0) === MAGIC;

/** What one host received from another on one LAN. */
export interface ProbeCounts {
  readonly from: number;
  readonly lan: number;
  readonly small: number;
  readonly full: number;
  readonly group: number;
  /** The median. Null if no echo came back. */
  readonly roundTripMs: number | null;
}

export interface ProberOptions {
  readonly config: Pick<ClusterConfig, "mode" | "mtu">;
  readonly self: HostInfo;
  readonly peers: readonly HostInfo[];
  /** Shared by the hosts of one examination. A recording of another is dropped unread. */
  readonly exam: Buffer;
  /** Random, so that no key is used twice even if an examination's id is. */
  readonly boot: Buffer;
  readonly suite: CipherSuite;
  readonly wire: Wire;
}

class LinkCounts {
  /** Sets of rounds, so that a repeated datagram counts once and is echoed once. */
  readonly rounds = { small: new Set(), full: new Set(), group: new Set(), echo: new Set() };
  readonly roundTripsMs: number[] = [];
}

export class Prober {
  private readonly header = Buffer.alloc(HEADER_BYTES);
  private readonly cipher: FrameCipher;
  private readonly peers: Map<number, { host: HostInfo; links: LinkCounts[] }>;
  private readonly sentMs: number[] = [];
  private counter = 0;

  constructor(private readonly options: ProberOptions) {
    const { self, exam, boot, suite, peers } = options;
    this.header.writeUInt16LE(MAGIC, 0);
    this.header.writeUInt8(VERSION, 2);
    this.header.set(exam, EXAM_AT);
    this.header.writeUInt16LE(self.id, SENDER_AT);
    this.header.set(boot, BOOT_AT);
    this.cipher = suite(self.id, boot);
    this.peers = new Map(peers.map((host) => [host.id, { host, links: self.addresses.map(() => new LinkCounts()) }]));
  }

  /** Longer with many hosts or large frames, so that the probes do not cause the loss that they count. */
  get roundMs(): number {
    const { self, config } = this.options;
    return Math.max(25, this.peers.size * self.addresses.length * (1 + config.mtu / 16_000));
  }

  /** False once every round has been sent. */
  sendRound(nowMs: number): boolean {
    const round = this.sentMs.length;
    if (round === ROUNDS) return false;
    this.sentMs.push(nowMs);
    const { self, config, wire } = this.options;
    for (const lan of self.addresses.keys()) {
      if (config.mode !== "unicast") wire.sendGroup(lan, this.seal("group", lan, round, 0));
      for (const { host } of this.peers.values()) {
        this.send("small", lan, round, host);
        if (round % FULL_EVERY === 0) this.send("full", lan, round, host);
      }
    }
    return true;
  }

  receive(nowMs: number, lan: number, datagram: Buffer): void {
    if (datagram.length < HEADER_BYTES + BODY_BYTES + SEAL_BYTES) return;
    if (datagram.compare(this.header, 0, SENDER_AT, 0, SENDER_AT) !== 0) return;
    const peer = this.peers.get(datagram.readUInt16LE(SENDER_AT));
    const link = peer?.links[lan];
    if (!peer || !link) return;
    const cipher = this.options.suite(peer.host.id, datagram.subarray(BOOT_AT, COUNTER_AT));
    const body = cipher.open(datagram.readUIntLE(COUNTER_AT, COUNTER_BYTES), datagram, HEADER_BYTES);
    if (!body) return;
    const [kind, round, to] = [KINDS[body.readUInt8(0)], body.readUInt8(2), body.readUInt16LE(3)];
    if (!kind || body[1] !== lan || (kind !== "group" && to !== this.options.self.id)) return;
    if (link.rounds[kind].has(round)) return;
    link.rounds[kind].add(round);
    // To the address in the file, never to where the datagram says that it came from.
    if (kind === "small") this.send("echo", lan, round, peer.host);
    if (kind === "echo") link.roundTripsMs.push(nowMs - (this.sentMs[round] ?? nowMs));
  }

  heard(): ProbeCounts[] {
    return [...this.peers].flatMap(([from, { links }]) =>
      links.map(({ rounds: { small, full, group }, roundTripsMs }, lan) => ({
        from,
        lan,
        small: small.size,
        full: full.size,
        group: group.size,
        roundTripMs: roundTripsMs.toSorted((a, b) => a - b)[roundTripsMs.length >> 1] ?? null,
      })),
    );
  }

  private send(kind: Kind, lan: number, round: number, to: HostInfo): void {
    const address = to.addresses[lan];
    if (address) this.options.wire.send(lan, address, this.seal(kind, lan, round, to.id));
  }

  private seal(kind: Kind, lan: number, round: number, to: number): Buffer {
    const fullBytes = fullFrameBytes(this.options.config.mtu) - HEADER_BYTES - SEAL_BYTES;
    const body = Buffer.alloc(kind === "full" ? fullBytes : BODY_BYTES);
    body.set([KINDS.indexOf(kind), lan, round]);
    body.writeUInt16LE(to, 3);
    this.header.writeUIntLE(++this.counter, COUNTER_AT, COUNTER_BYTES);
    return this.cipher.seal(this.counter, this.header, body);
  }
}
