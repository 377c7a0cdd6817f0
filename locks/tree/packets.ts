// What a group's member and its parent say. A packet is the length of the rest (u32), a type, a view, and fields.
import { Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { KiB } from "../../core/limits.js";

const VERSION = 1;
const BATCH_BYTES = 256 * KiB;

/** One member's request for the floor. */
export interface Asker {
  readonly member: number;
  readonly ask: number;
}

export interface Message {
  readonly is: "message";
  readonly member: number;
  readonly serial: number;
  /** A late joiner may get a message from a member that it never saw in a view. */
  readonly name: string;
  readonly bytes: Buffer;
}

export interface Want extends Asker {
  readonly is: "want";
  readonly mayWait: boolean;
  /** Its place in the queue, or 0 if no root has given it one. */
  readonly ticket: number;
  readonly hops: number;
}

/** Gives the floor back, or takes a request out of the queue. */
export interface Release extends Asker {
  readonly is: "release";
  readonly wasUsed: boolean;
}

export interface FloorGrant extends Asker {
  readonly is: "grant";
  readonly view: number;
  /** Of the grants in that view. */
  readonly count: number;
  readonly abandoned: boolean;
  readonly hops: number;
}

export interface Free {
  readonly is: "free";
  readonly abandoned: boolean;
}

export type RootRequest = Message | Want | Release;
/** What the root numbers, and every member applies. */
export type GroupEntry = Message | FloorGrant | Free;

/** The root's word to one asker. A ticket of 0 refuses a try. */
export interface Ticket extends Asker {
  readonly is: "answer";
  readonly ticket: number;
}

/** A position is undefined while the member has no state. */
export type Packet =
  | { readonly is: "hello"; readonly from: number; readonly to: number }
  /** Upwards, the position that the sender's whole subtree has. Downwards, the one that the whole tree has. */
  | { readonly is: "beat"; readonly position: number }
  /** The sender's subtree takes nothing more from older views, and the sender has all that any of it had. */
  | { readonly is: "ready"; readonly position: number | undefined; readonly wants: readonly Want[] }
  | { readonly is: "pull"; readonly position: number | undefined }
  /** The entries that it covers and that some member may lack come just before it. */
  | { readonly is: "state"; readonly position: number; readonly floor: FloorGrant | Free; readonly snapshot: Buffer }
  | { readonly is: "start" }
  | { readonly is: "entries"; readonly after: number; readonly entries: readonly GroupEntry[] }
  | { readonly is: "requests"; readonly requests: readonly RootRequest[] }
  | Ticket;

const PACKETS = ["hello", "beat", "ready", "pull", "state", "start", "entries", "requests", "answer"] as const;
const ITEMS = ["message", "want", "release", "grant", "free"] as const;

type Item = RootRequest | GroupEntry;

/** Roughly what it takes in memory. */
export const weightOf = (item: Item): number => 256 + (item.is === "message" ? item.bytes.length : 0);

export function* inBatches<T extends Item>(items: readonly T[]): Generator<T[]> {
  let [first, weight] = [0, 0];
  for (const [index, item] of items.entries()) {
    weight += weightOf(item);
    if (weight < BATCH_BYTES && index < items.length - 1) continue;
    yield items.slice(first, index + 1);
    [first, weight] = [index + 1, 0];
  }
}

function writeItem(w: Writer, item: Item): void {
  w.u8(ITEMS.indexOf(item.is));
  if (item.is === "free") w.bool(item.abandoned);
  else if (item.is === "message") w.uint(item.member).uint(item.serial).string(item.name).bytes(item.bytes);
  else {
    w.uint(item.member).uint(item.ask);
    if (item.is === "release") w.bool(item.wasUsed);
    else if (item.is === "want") w.bool(item.mayWait).uint(item.ticket).uint(item.hops);
    else w.uint(item.view).uint(item.count).bool(item.abandoned).uint(item.hops);
  }
}

function readAnyItem(r: Reader): Item {
  const is = ITEMS[r.u8()];
  if (!is) throw new Malformed("unknown item");
  if (is === "free") return { is, abandoned: r.bool() };
  if (is === "message") return { is, member: r.uint(), serial: r.uint(), name: r.string(), bytes: r.bytes() };
  const [member, ask] = [r.uint(), r.uint()];
  if (is === "release") return { is, member, ask, wasUsed: r.bool() };
  // To be read, it has crossed one more connection.
  if (is === "want") return { is, member, ask, mayWait: r.bool(), ticket: r.uint(), hops: r.uint() + 1 };
  return { is, member, ask, view: r.uint(), count: r.uint(), abandoned: r.bool(), hops: r.uint() + 1 };
}

function readItem<Is extends Item["is"]>(r: Reader, ...allowed: Is[]): Extract<Item, { is: Is }> {
  const item = readAnyItem(r);
  if (!allowed.includes(item.is as Is)) throw new Malformed(`a ${item.is} is out of place`);
  return item as Extract<Item, { is: Is }>;
}

const writePosition = (w: Writer, position: number | undefined): Writer => w.uint((position ?? -1) + 1);

function readPosition(r: Reader): number | undefined {
  const position = r.uint() - 1;
  return position < 0 ? undefined : position;
}

export function encodePacket(view: number, packet: Packet): Buffer {
  const w = new Writer().u32(0).u8(PACKETS.indexOf(packet.is)).uint(view);
  const write = (item: Item): void => writeItem(w, item);
  if (packet.is === "hello") w.uint(VERSION).uint(packet.from).uint(packet.to);
  else if (packet.is === "beat") w.uint(packet.position);
  else if (packet.is === "ready") writePosition(w, packet.position).list(packet.wants, write);
  else if (packet.is === "pull") writePosition(w, packet.position);
  else if (packet.is === "state") writeItem(w.uint(packet.position).bytes(packet.snapshot), packet.floor);
  else if (packet.is === "entries") w.uint(packet.after).list(packet.entries, write);
  else if (packet.is === "requests") w.list(packet.requests, write);
  else if (packet.is === "answer") w.uint(packet.member).uint(packet.ask).uint(packet.ticket);
  const bytes = w.finish();
  bytes.writeUInt32LE(bytes.length - 4);
  return bytes;
}

function readFields(is: Packet["is"] | undefined, r: Reader): Packet {
  switch (is) {
    case "hello":
      if (r.uint() !== VERSION) throw new Malformed("another version of the group protocol");
      return { is, from: r.uint(), to: r.uint() };
    case "beat":
      return { is, position: r.uint() };
    case "ready":
      return { is, position: readPosition(r), wants: r.list(() => readItem(r, "want")) };
    case "pull":
      return { is, position: readPosition(r) };
    case "state":
      return { is, position: r.uint(), snapshot: r.bytes(), floor: readItem(r, "grant", "free") };
    case "start":
      return { is };
    case "entries":
      return { is, after: r.uint(), entries: r.list(() => readItem(r, "message", "grant", "free")) };
    case "requests":
      return { is, requests: r.list(() => readItem(r, "message", "want", "release")) };
    case "answer":
      return { is, member: r.uint(), ask: r.uint(), ticket: r.uint() };
    default:
      throw new Malformed("unknown packet");
  }
}

/** Takes what follows the length. */
export function decodePacket(bytes: Buffer): { view: number; packet: Packet } {
  const r = new Reader(bytes);
  const is = PACKETS[r.u8()];
  return { view: r.uint(), packet: readFields(is, r) };
}
