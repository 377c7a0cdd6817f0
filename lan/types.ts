// The interface between a kernel and its LAN endpoint. A boot is one run of a kernel, named by 16 random bytes.
import type { Address, HostInfo, Timing } from "../core/cluster.js";
import type { Log } from "../core/log.js";
import type { Versions } from "../core/versions.js";

/** A host's position and its cumulative checksum there. Every frame carries its sender's. */
export interface Stamp {
  readonly position: number;
  readonly checksum: number;
}

/** Seals and opens the frames of one sender in one boot. `header` is authenticated but not hidden. */
export interface FrameCipher {
  /** The whole datagram: header, sealed body, tag. */
  seal(counter: number, header: Buffer, body: Buffer): Buffer;
  /** The body, or undefined if the frame is not authentic. */
  open(counter: number, frame: Buffer, headerBytes: number): Buffer | undefined;
}

/** Gives the cipher of one sender in one boot. */
export type CipherSuite = (hostId: number, boot: Buffer) => FrameCipher;

/** Where an endpoint's datagrams go: sockets, or the simulator. */
export interface Wire {
  send(lan: number, to: Address, datagram: Buffer): void;
  /** To the LAN's broadcast address or multicast group. */
  sendGroup(lan: number, datagram: Buffer): void;
}

/** What an endpoint tells, and asks of, the kernel above it. */
export interface LanListener {
  stamp(): Stamp;
  /** M: how many hosts must find this one bad on a LAN before it leaves that LAN. */
  noticesNeeded(): number;
  /** A new boot of a host has proved itself. Nothing more comes from its earlier boots. */
  onBoot(host: HostInfo): void;
  /** Once for each accepted frame, before the messages in it. */
  onStamp(from: number, position: number, checksum: number): void;
  /** The listener may keep `message`. */
  onMessage(from: number, message: Buffer): void;
  /** A peer will not work with this boot, and says why. */
  onRefused(from: HostInfo, refusal: PeerRefusal): void;
  /** Why this host must not be let in, if there is a reason. Asked at the handshake and with each probe. */
  objection(hostId: number): string | undefined;
}

export interface PeerRefusal {
  /** "twin": this host is already running. "settings": ours differ from the peer's. "objection": see the reason. */
  readonly kind: "twin" | "settings" | "objection";
  readonly reason: string;
}

export interface EndpointOptions {
  readonly clusterId: string;
  readonly self: HostInfo;
  readonly boot: Buffer;
  /** False in unicast mode. */
  readonly useGroups: boolean;
  readonly mtu: number;
  readonly timing: Timing;
  /** The receive buffer that the system granted. Peers pace themselves to it. */
  readonly receiveBufferBytes: number;
  /** Must be equal on all hosts. A peer that differs is refused, with the difference named. */
  readonly settings: Readonly<Record<string, string>>;
  /** Told to peers, which may have others. */
  readonly versions?: Versions | undefined;
  readonly suite: CipherSuite;
  readonly randomBytes: (length: number) => Buffer;
  readonly wire: Wire;
  readonly listener: LanListener;
  readonly log: Log;
}

/** How one LAN carries frames between this host and a peer. */
export type LinkState = "up" | "down" | "small-frames-only" | "unicast-only";

export interface LanReport {
  /** For each LAN: "up" if this host hears someone there (or has no peers) and has not left it. */
  readonly lans: readonly { readonly state: "up" | "down"; readonly left: boolean; readonly accusers: number[] }[];
  readonly peers: readonly { readonly id: number; readonly alive: boolean; readonly links: LinkState[] }[];
  readonly counters: Readonly<Record<string, number>>;
}

/** Reliable, sealed messages over one or two LANs. A state machine: it has no sockets and no clock. */
export interface Lan {
  /** The hosts to probe. Hosts that prove themselves with the key are added unasked. */
  setPeers(hosts: readonly HostInfo[]): void;
  /** False if the datagram was dropped, as the second copy of a frame is, so that nothing follows from it. */
  receive(nowMs: number, lan: number, datagram: Buffer, source: Address): boolean;
  /** Runs timers and sends what is queued, many messages to a frame. True if it stopped early and wants another turn. */
  flush(nowMs: number): boolean;

  /** In order and repaired while the peer stays alive and keeps up. Otherwise whole messages may be missed. */
  send(to: number, message: Buffer): void;
  /** As `send`, to every peer, sealed once and sent once on each LAN where groups work. */
  broadcast(message: Buffer): void;
  /** At most 400 bytes, sent once at the next flush, ahead of all that is queued. May be lost or reordered. */
  signal(to: number | "all", message: Buffer): void;
  /** Makes the next flush send a frame to this peer, if only for the stamp. */
  nudge(to: number): void;

  /** Bytes that are queued and have not been sent yet. */
  backlogBytes(to: number | "all"): number;
  /** Whether the peer's boot is accepted and was heard within `downMs`. */
  isAlive(id: number): boolean;
  /** The peers that are alive, as they describe themselves. */
  liveHosts(): HostInfo[];
  /** The peer's accepted boot. */
  bootOf(id: number): Buffer | undefined;
  /** What the peer's accepted boot runs on, also once it is down. */
  versionsOf(id: number): Versions | undefined;
  report(): LanReport;
}

export function newCounters() {
  return {
    framesSent: 0,
    datagramsSent: 0,
    bytesSent: 0,
    /** Of the broadcast stream, counted for each datagram that carries them, repairs apart. */
    broadcastBytesSent: 0,
    ackOnlyFrames: 0,
    framesReceived: 0,
    duplicateFrames: 0,
    replayedFrames: 0,
    foreignFrames: 0,
    otherVersionFrames: 0,
    damagedFrames: 0,
    malformedFrames: 0,
    misaddressedFrames: 0,
    unprovenFrames: 0,
    throttledFrames: 0,
    repairRequests: 0,
    repairFrames: 0,
    retransmitTimeouts: 0,
    skipsSent: 0,
    skipsTaken: 0,
    droppedMessages: 0,
    droppedSignals: 0,
    oversizeMessages: 0,
    stalls: 0,
  };
}

export type Counters = ReturnType<typeof newCounters>;
