// The layout of a frame's header, which is sent in the clear, and the sizes of frames.
import { crc32 } from "../../core/crc.js";

export const FORMAT_VERSION = 1;
export const MAGIC = 0xd51d;

// The fields before the boot keep their places in every version, so that a host can name a version it cannot read.
export const VERSION_AT = 2;
export const CLUSTER_AT = 3;
export const SENDER_AT = 7;
export const BOOT_AT = 9;
export const COUNTER_AT = 25;
export const HEADER_BYTES = 31;

export const BOOT_BYTES = COUNTER_AT - BOOT_AT;
export const COUNTER_BYTES = HEADER_BYTES - COUNTER_AT;
/** What a cipher adds to a frame. */
export const SEAL_BYTES = 16;
/** The UDP payload that every IPv4 link must carry. */
export const SMALL_FRAME_BYTES = 548;
export const MAX_SIGNAL_BYTES = 400;

const IP_AND_UDP_BYTES = 28;

export function fullFrameBytes(mtu: number): number {
  return Math.max(SMALL_FRAME_BYTES, Math.min(mtu, 0xffff) - IP_AND_UDP_BYTES);
}

export function clusterTag(clusterId: string): number {
  return crc32(Buffer.from(clusterId));
}

/** In place of a boot tag: whichever boot of the host is running. */
export const ANY_BOOT = 0;

/** Names a boot inside a sealed body, where it need only tell one restart from the next. */
export function bootTag(boot: Buffer): number {
  return crc32(boot) || 1;
}

/** A header with its counter still zero. */
export function makeHeader(clusterId: string, hostId: number, boot: Buffer): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt16LE(MAGIC, 0);
  header.writeUInt8(FORMAT_VERSION, VERSION_AT);
  header.writeUInt32LE(clusterTag(clusterId), CLUSTER_AT);
  header.writeUInt16LE(hostId, SENDER_AT);
  header.set(boot, BOOT_AT);
  return header;
}

/** A loop, because `Buffer.compare` with offsets costs more than sixteen steps do. */
export function isFromBoot(frame: Buffer, boot: Buffer): boolean {
  for (let i = 0; i < BOOT_BYTES; i++) if (frame[BOOT_AT + i] !== boot[i]) return false;
  return true;
}

/** The sender and its boot, as a key for a Map. */
export function bootKey(frame: Buffer): string {
  return frame.toString("latin1", SENDER_AT, COUNTER_AT);
}
