// The format of a backup or a checkpoint file: a run of blocks, each CRC u32 | length u32 | items. The first block
// holds the magic and the version. A seal ends a checkpoint; more may follow as changes to it.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { crc32 } from "../../core/crc.js";
import { DIGEST_BYTES } from "../../core/digest.js";
import { Malformed } from "../../core/errors.js";
import { KiB } from "../../core/limits.js";
import { checkVersion } from "../format-version.js";
import { type Checkpoint, type Delta, Image, type PinnedImage } from "./image.js";

const CHECKPOINT_VERSION = 1;
const MAGIC = "idps checkpoint";
const BLOCK_BYTES = 512 * KiB;
const Item = { put: 1, remove: 2, seal: 3 } as const;

const startBlock = (): Writer => new Writer(4 * KiB).u32(0).u32(0);

function finishBlock(writer: Writer): Buffer {
  const block = writer.finish();
  block.writeUInt32LE(block.length, 4);
  block.writeUInt32LE(crc32(block.subarray(4)), 0);
  return block;
}

export function fileHeader(): Buffer {
  return finishBlock(startBlock().string(MAGIC).uint(CHECKPOINT_VERSION));
}

function* blocks(
  records: Iterable<readonly [string, Buffer | undefined]>,
  seal: Pick<Checkpoint, "position" | "digest">,
  certified: boolean,
): Generator<Buffer> {
  let writer = startBlock();
  for (const [key, value] of records) {
    if (value) writer.u8(Item.put).string(key).bytes(value);
    else writer.u8(Item.remove).string(key);
    if (writer.length < BLOCK_BYTES) continue;
    yield finishBlock(writer);
    writer = startBlock();
  }
  yield finishBlock(writer.u8(Item.seal).uint(seal.position).raw(seal.digest).bool(certified));
}

/** The blocks that add a checkpoint to a file. */
export function deltaBlocks(checkpoint: Checkpoint): Generator<Buffer> {
  return blocks(checkpoint.delta, checkpoint, false);
}

/** A whole file that holds one certified image. */
export function* imageBlocks(image: PinnedImage): Generator<Buffer> {
  function* records(): Generator<[string, Buffer | undefined]> {
    for (const [index, key] of image.keys.entries()) yield [key, image.values[index]];
  }
  yield fileHeader();
  yield* blocks(records(), image, true);
}

interface CheckpointFile {
  readonly certified: Image;
  /** The last checkpoint, unless it is known to be certified. A checkpoint is only begun once the one before is. */
  readonly pending: Checkpoint | undefined;
  /** Where the last whole checkpoint ends. What lies beyond is torn or damaged. */
  readonly soundBytes: number;
}

function blockAt(bytes: Buffer, at: number): Reader | undefined {
  if (at + 8 > bytes.length) return undefined;
  const end = at + bytes.readUInt32LE(at + 4);
  if (end < at + 8 || end > bytes.length || bytes.readUInt32LE(at) !== crc32(bytes.subarray(at + 4, end)))
    return undefined;
  return new Reader(bytes.subarray(at, end), 8);
}

/** Reads up to the first damage. Undefined if no whole checkpoint comes before it. */
export function readCheckpointFile(name: string, bytes: Buffer): CheckpointFile | undefined {
  const certified = new Image();
  let pending: Checkpoint | undefined;
  let delta: Delta = new Map();
  let soundBytes = 0;
  try {
    const head = blockAt(bytes, 0);
    if (head?.string() !== MAGIC) return undefined;
    checkVersion(`The file ${name}`, head.uint(), CHECKPOINT_VERSION);
    let at = head.buffer.length;
    for (let r = blockAt(bytes, at); r; r = blockAt(bytes, at)) {
      at += r.buffer.length;
      while (r.more) {
        const item = r.u8();
        if (item === Item.put) delta.set(r.string(), ownCopy(r.bytes()));
        else if (item === Item.remove) delta.set(r.string(), undefined);
        else if (item === Item.seal) {
          const sealed = { position: r.uint(), digest: ownCopy(r.raw(DIGEST_BYTES)), delta };
          const isCertified = r.bool();
          if (pending) certified.apply(pending);
          if (isCertified) certified.apply(sealed);
          pending = isCertified ? undefined : sealed;
          delta = new Map();
          soundBytes = at;
        } else throw new Malformed(`unknown item ${item}`);
      }
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
  }
  return soundBytes > 0 ? { certified, pending, soundBytes } : undefined;
}
