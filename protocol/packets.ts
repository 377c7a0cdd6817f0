// What a client and a kernel say inside TLS. A packet is the length of the rest (u32), a type, and fields.
import { type Reader, Writer } from "../core/bytes.js";
import { type HostInfo, readHost, writeHost } from "../core/cluster.js";
import { Malformed } from "../core/errors.js";
import { MAX_MESSAGE_BYTES } from "../core/limits.js";

export const CLIENT_PROTOCOL_VERSION = 1;

export const ToKernel = {
  /** token */
  open: 1,
  /**
   * session, acked, the highest request that was ever given up unanswered, then for each request: number, op, bytes.
   * With no request it keeps the session alive.
   */
  requests: 2,
  /** session */
  close: 3,
  ping: 4,
  /** number, then an encoded AdminRequest. Answered by this kernel alone, with or without a quorum. */
  admin: 5,
  /**
   * number, position, topic, then the lineage and the topic's id that the position is of (0 for any). Asks for the next
   * events after that position, once there are any. With only the number, stops.
   */
  follow: 6,
  /** The client's id, a rising number, and a message of locks/direct.ts. */
  direct: 7,
  /** number. The shell answers with an admin packet: a KeyReport for each kind of key. It needs the cluster key. */
  keys: 8,
  /** The shell answers these, not the kernel: see kernel/shell/doctor. */
  doctor: 100,
} as const;

export const ToClient = {
  /** Sent first, and at every change. */
  state: 1,
  /** token, session (0 if there are too many) */
  opened: 2,
  /** session, then for each: number, result */
  results: 3,
  /** session, first request known not to have run (0 for none) */
  expired: 4,
  pong: 5,
  /** number, result */
  admin: 6,
  /** session, a failure, then the number of each request that this kernel did not pass on */
  refused: 7,
  /** session, number. A client that still waits for that request sends a reminder at once. */
  query: 8,
  /** session, the notice's number, the notice. It comes again until a renewal says that it was heard. */
  notice: 9,
  /**
   * number, lineage, the topic's id, the position that the events come after, then each event. The position is later than
   * was asked if some are gone. There are none if the lineage or the id is not what was asked.
   */
  events: 10,
  /** The kernel's boot, a rising number, and a message of locks/direct.ts. */
  direct: 11,
  /** Sent even before the state: the kernel has no room for this connection, and takes only admin and doctor packets. */
  full: 12,
  /** How the hosts' versions differ, in words. Sent if they do, and at every change. */
  versions: 99,
  /** A list of hosts that are running, at the addresses that they run at. Sent after the first state, and at a change. */
  addresses: 13,
  doctor: 100,
} as const;

export interface KeyReport {
  readonly ids: { readonly current: string; readonly next?: string; readonly old?: string };
  /** The addresses of some clients that are connected by the old key. */
  readonly behind: readonly string[];
}

/** One client's connection, as the shell or the simulator provides it. */
export interface ClientLink {
  /** The client proved that it holds the cluster key. */
  readonly privileged: boolean;
  send(packet: Buffer): void;
  close(): void;
}

export function startPacket(type: number, capacity = 64): Writer {
  return new Writer(capacity).u32(0).u8(type);
}

export function finishPacket(writer: Writer): Buffer {
  const packet = writer.finish();
  packet.writeUInt32LE(packet.length - 4);
  return packet;
}

export const versionsPacket = (differences: string): Buffer =>
  finishPacket(startPacket(ToClient.versions).string(differences));

export interface KernelState {
  readonly version: number;
  readonly host: number;
  readonly sequencer: number;
  readonly term: number;
  /** It hears a sequencer and has caught up. */
  readonly serving: boolean;
  /** It asks clients to hold new requests back. */
  readonly busy: boolean;
  readonly members: readonly HostInfo[];
  /** The checksum of its [[locks]]. */
  readonly lockRules: number;
}

export function statePacket(state: KernelState): Buffer {
  const w = startPacket(ToClient.state, 256).uint(state.version).uint(state.host).uint(state.sequencer);
  w.uint(state.term).bool(state.serving).bool(state.busy);
  return finishPacket(w.list(state.members, (member) => writeHost(w, member)).uint(state.lockRules));
}

/** Comes after the version, which decides whether the rest can be read. */
export function readState(r: Reader, version: number): KernelState {
  const fields = { host: r.uint(), sequencer: r.uint(), term: r.uint(), serving: r.bool(), busy: r.bool() };
  return { version, ...fields, members: r.list(() => readHost(r)), lockRules: r.more ? r.uint() : 0 };
}

/** Cuts a byte stream into packets. A length past the limit is refused before any of its bytes are kept. */
export class PacketSplitter {
  private chunks: Buffer[] = [];
  private have = 0;
  private need = 4;

  push(chunk: Buffer, onPacket: (packet: Buffer) => void): void {
    this.chunks.push(chunk);
    this.have += chunk.length;
    if (this.have < this.need) return;
    const bytes = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks);
    let at = 0;
    for (this.need = 4; bytes.length - at >= 4; this.need = 4) {
      const length = bytes.readUInt32LE(at);
      if (length === 0 || length > MAX_MESSAGE_BYTES) throw new Malformed(`a packet claims ${length} bytes`);
      this.need = 4 + length;
      if (bytes.length - at < this.need) break;
      onPacket(bytes.subarray(at + 4, at + this.need));
      at += this.need;
    }
    this.have = bytes.length - at;
    this.chunks = this.have > 0 ? [bytes.subarray(at)] : [];
  }
}
