// The layout of a frame's sealed body: a preamble, then sections such as data, acks, probes and hellos.
import { Reader, type Writer } from "../../core/bytes.js";
import { type HostInfo, readHost, writeHost } from "../../core/cluster.js";
import { Malformed } from "../../core/errors.js";
import type { PeerRefusal, Stamp } from "../types.js";
import { ANY_BOOT, BOOT_BYTES, MAX_SIGNAL_BYTES } from "./header.js";

/** In place of a host ID: every host. */
export const EVERYONE = 0;

export const DIRECT = 0;
export const BROADCAST = 1;
export type StreamId = typeof DIRECT | typeof BROADCAST;

/** Stream offsets, `to` excluded. */
export interface Range {
  readonly from: number;
  readonly to: number;
}

export interface StreamAck {
  readonly hostId: number;
  readonly bootTag: number;
  readonly direct: number;
  readonly broadcast: number;
}

export interface Probe {
  readonly lan: number;
  readonly round: number;
  readonly viaGroup: boolean;
  readonly fullSize: boolean;
  readonly verdicts: Buffer;
}

export interface Hello {
  /** Empty when the sender wants no answer. */
  readonly challenge: Buffer;
  readonly echo: Buffer;
  readonly host: HostInfo;
  readonly uptimeMs: number;
  readonly receiveBufferBytes: number;
  /** Where the receiver joins the sender's broadcast stream. */
  readonly broadcastFrom: number;
  readonly settings: ReadonlyMap<string, string>;
}

export interface Refused {
  readonly boot: Buffer;
  readonly by: HostInfo;
  readonly refusal: PeerRefusal;
}

export type FrameSection =
  | { readonly type: "signal"; readonly message: Buffer }
  | { readonly type: "segment"; readonly stream: StreamId; readonly offset: number; readonly bytes: Buffer }
  | { readonly type: "ack"; readonly ack: StreamAck }
  | { readonly type: "request"; readonly stream: StreamId; readonly ranges: readonly Range[] }
  | { readonly type: "skip"; readonly stream: StreamId; readonly offset: number }
  | { readonly type: "probe"; readonly probe: Probe }
  | { readonly type: "hello"; readonly hello: Hello }
  | { readonly type: "refused"; readonly refused: Refused };

export interface Body extends Stamp {
  readonly to: number;
  readonly toBoot: number;
  readonly sections: readonly FrameSection[];
}

const TAG = { padding: 0, signal: 1, segment: 2, ack: 3, request: 4, skip: 5, probe: 6, hello: 7, refused: 8 } as const;
const REFUSAL_KINDS = ["twin", "settings", "objection"] as const;

// The most that each part can take, not counting the bytes that it carries.
export const PREAMBLE_BYTES = 19;
export const SIGNAL_BYTES = 3;
export const SEGMENT_BYTES = 13;
export const ACK_BYTES = 24;
export const SKIP_BYTES = 10;
export const MAX_RANGES = 24;
export const CHALLENGE_BYTES = 12;
export const requestBytes = (ranges: readonly Range[]): number => 3 + 12 * ranges.length;

export function writePreamble(writer: Writer, stamp: Stamp, to: number, toBoot: number): void {
  writer.uint(stamp.position).u32(stamp.checksum >>> 0);
  writer.uint(to);
  if (to !== EVERYONE) writer.u32(toBoot);
}

export function writeSignal(writer: Writer, message: Buffer): void {
  writer.u8(TAG.signal).bytes(message);
}

/** The stream's own bytes must follow. */
export function writeSegmentHead(writer: Writer, stream: StreamId, from: number, to: number): void {
  writer.u8(TAG.segment).u8(stream).uint(from);
  writer.uint(to - from);
}

export function writeAck(writer: Writer, ack: StreamAck): void {
  writer.u8(TAG.ack).uint(ack.hostId).u32(ack.bootTag).uint(ack.direct).uint(ack.broadcast);
}

export function writeRequest(writer: Writer, stream: StreamId, ranges: readonly Range[]): void {
  writer.u8(TAG.request).u8(stream);
  writer.list(ranges, ({ from, to }) => writer.uint(from).uint(to - from));
}

export function writeSkip(writer: Writer, stream: StreamId, offset: number): void {
  writer.u8(TAG.skip).u8(stream).uint(offset);
}

export function writeProbe(writer: Writer, probe: Probe): void {
  writer.u8(TAG.probe).u8(probe.lan).uint(probe.round).bool(probe.viaGroup).bool(probe.fullSize).bytes(probe.verdicts);
}

export function writeHello(writer: Writer, hello: Hello): void {
  writer.u8(TAG.hello).bytes(hello.challenge).bytes(hello.echo);
  writeHost(writer, hello.host);
  writer.uint(hello.uptimeMs).uint(hello.receiveBufferBytes).uint(hello.broadcastFrom);
  writer.list([...hello.settings], ([name, value]) => writer.string(name).string(value));
}

export function writeRefused(writer: Writer, { boot, by, refusal }: Refused): void {
  writer.u8(TAG.refused).raw(boot);
  writeHost(writer, by);
  writer.u8(REFUSAL_KINDS.indexOf(refusal.kind)).string(refusal.reason);
}

/** Reads a whole body before any of it is acted on, so that a malformed frame has no effect at all. */
export function readBody(bytes: Buffer): Body {
  const reader = new Reader(bytes);
  const position = reader.uint();
  const checksum = reader.u32();
  const to = reader.uint();
  const toBoot = to === EVERYONE ? ANY_BOOT : reader.u32();
  const sections: FrameSection[] = [];
  while (reader.more) {
    const tag = reader.u8();
    if (tag === TAG.padding) break;
    sections.push(readSection(reader, tag));
  }
  return { position, checksum, to, toBoot, sections };
}

function readSection(reader: Reader, tag: number): FrameSection {
  switch (tag) {
    case TAG.signal:
      return { type: "signal", message: readAtMost(reader, MAX_SIGNAL_BYTES) };
    case TAG.segment:
      return { type: "segment", stream: readStream(reader), offset: readOffset(reader), bytes: reader.bytes() };
    case TAG.ack:
      return {
        type: "ack",
        ack: { hostId: reader.uint(), bootTag: reader.u32(), direct: reader.uint(), broadcast: reader.uint() },
      };
    case TAG.request:
      return { type: "request", stream: readStream(reader), ranges: reader.list(() => readRange(reader)) };
    case TAG.skip:
      return { type: "skip", stream: readStream(reader), offset: readOffset(reader) };
    case TAG.probe:
      return { type: "probe", probe: readProbe(reader) };
    case TAG.hello:
      return { type: "hello", hello: readHello(reader) };
    case TAG.refused:
      return { type: "refused", refused: readRefused(reader) };
    default:
      throw new Malformed(`unknown section ${tag}`);
  }
}

function readAtMost(reader: Reader, maxBytes: number): Buffer {
  const bytes = reader.bytes();
  if (bytes.length > maxBytes) throw new Malformed("field too long");
  return bytes;
}

function readStream(reader: Reader): StreamId {
  const stream = reader.u8();
  if (stream !== DIRECT && stream !== BROADCAST) throw new Malformed("unknown stream");
  return stream;
}

/** Small enough that sums of offsets stay exact. */
function readOffset(reader: Reader): number {
  const offset = reader.uint();
  if (offset >= 2 ** 52) throw new Malformed("offset too large");
  return offset;
}

function readRange(reader: Reader): Range {
  const from = readOffset(reader);
  return { from, to: from + readOffset(reader) };
}

function readProbe(r: Reader): Probe {
  return { lan: r.u8(), round: r.uint(), viaGroup: r.bool(), fullSize: r.bool(), verdicts: r.bytes() };
}

function readHello(reader: Reader): Hello {
  return {
    challenge: readAtMost(reader, CHALLENGE_BYTES),
    echo: readAtMost(reader, CHALLENGE_BYTES),
    host: readHost(reader),
    uptimeMs: reader.uint(),
    receiveBufferBytes: reader.uint(),
    broadcastFrom: readOffset(reader),
    settings: new Map(reader.list(() => [reader.string(), reader.string()] as const)),
  };
}

function readRefused(reader: Reader): Refused {
  const boot = reader.raw(BOOT_BYTES);
  const by = readHost(reader);
  const kind = REFUSAL_KINDS[reader.u8()];
  if (kind === undefined) throw new Malformed("unknown kind of refusal");
  return { boot, by, refusal: { kind, reason: reader.string() } };
}
