// What a host must remember and cannot get from its peers: identity, term, vote, and where its log begins.
import { Reader, Writer } from "../../core/bytes.js";
import { crc32 } from "../../core/crc.js";
import { checkVersion } from "../../protocol/format-version.js";
import { type LogBase, readBase, readTip, type Tip, writeBase, writeTip } from "../order/entry-log.js";
import type { Files } from "./disk.js";

/** Also the version of the log's segments, which cannot be read without this file. */
const LOG_VERSION = 2;
/** The files of the two copies, which are written one after the other. */
const COPIES = ["vows-a", "vows-b"] as const;
const NO_TIP: Tip = { position: 0, term: 0 };

export interface HardState {
  readonly clusterId: string;
  readonly hostId: number;
  /** Tells the newer copy. */
  revision: number;
  term: number;
  /** 0 if this host has not voted in `term`. */
  votedFor: number;
  /** Of the history that this host has seen committed, or 0. */
  lineage: number;
  /** It started with an empty disk. Until the sequencer reinstates it, it is "forgetful", and makes no quorum. */
  mayHaveForgotten: boolean;
  /** While forgetful: the commit position of the first sequencer that it heard. Otherwise 0. */
  catchUpTo: number;
  /** The end of the log before it was found damaged. */
  lostTip: Tip | undefined;
  /** Its term when the end of its log was found unreadable, so that no lost entry is of a later one. Otherwise 0. */
  tailLostIn: number;
  /** The newest change of membership that the log has held. A log that is behind it names the wrong voters. */
  lastChange: Tip;
  /** It fail-stopped, so its checkpoint is not to be trusted. */
  failStopped: boolean;
  base: LogBase;
  firstSegment: number;
  /** The newest segment known to have been written, or 0. Shows a segment that has gone missing. */
  lastSegment: number;
  /** No token of a quorum lock that this host has confirmed is higher. */
  tokenCeiling?: number;
}

export function encodeHardState(state: HardState): Buffer {
  const writer = new Writer(512).u32(0).u32(0).u8(LOG_VERSION).string(state.clusterId).uint(state.hostId);
  writer.uint(state.revision).uint(state.term).uint(state.votedFor).u32(state.lineage);
  writer.bool(state.mayHaveForgotten).uint(state.catchUpTo).bool(state.failStopped);
  writeTip(writer, state.lostTip ?? NO_TIP);
  writeBase(writer.uint(state.firstSegment).uint(state.lastSegment), state.base);
  writeTip(writer.uint(state.tokenCeiling ?? 0).uint(state.tailLostIn), state.lastChange);
  const bytes = writer.finish();
  bytes.writeUInt32LE(bytes.length, 4);
  bytes.writeUInt32LE(crc32(bytes.subarray(4)), 0);
  return bytes;
}

function decodeHardState(file: string, bytes: Buffer | undefined): HardState | undefined {
  if (!bytes || bytes.length < 9) return undefined;
  const length = bytes.readUInt32LE(4);
  if (length < 9 || length > bytes.length || bytes.readUInt32LE(0) !== crc32(bytes.subarray(4, length)))
    return undefined;
  const r = new Reader(bytes.subarray(0, length), 8);
  checkVersion(`The file ${file}`, r.u8(), LOG_VERSION);
  const identity = { clusterId: r.string(), hostId: r.uint() };
  const promises = { revision: r.uint(), term: r.uint(), votedFor: r.uint(), lineage: r.u32() };
  const doubts = { mayHaveForgotten: r.bool(), catchUpTo: r.uint(), failStopped: r.bool() };
  const lostTip = readTip(r);
  const extent = {
    firstSegment: r.uint(),
    lastSegment: r.uint(),
    base: readBase(r),
    // Version 1 ends before or after the ceiling.
    tokenCeiling: r.more ? r.uint() : 0,
    tailLostIn: r.more ? r.uint() : 0,
    lastChange: r.more ? readTip(r) : NO_TIP,
  };
  return { ...identity, ...promises, ...doubts, lostTip: lostTip.position > 0 ? lostTip : undefined, ...extent };
}

/** The newer of the intact copies, and the files in the order in which to write them: the one relied on goes last. */
export function readHardState(files: Files): { hardState: HardState | undefined; copies: readonly string[] } {
  const [a, b] = COPIES.map((file) => decodeHardState(file, files.get(file)));
  return a && a.revision > (b?.revision ?? -1)
    ? { hardState: a, copies: COPIES.toReversed() }
    : { hardState: b, copies: COPIES };
}
