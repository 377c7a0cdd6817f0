import { randomUUID } from "node:crypto";
import {
  accessSync,
  closeSync,
  constants,
  fsyncSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { systemReason } from "../../core/config/wording.js";
import { DIGEST_BYTES } from "../../core/digest.js";
import { IdpsError } from "../../core/errors.js";
import { fileHeader, imageBlocks, readCheckpointFile } from "../../protocol/checkpoint/file.js";
import { type Image, toggleRecord } from "../../protocol/checkpoint/image.js";

/** Refuses a place where a backup could not go, or would replace something unasked. */
export function checkDestination(path: string, force: boolean): void {
  const refuse = (why: string) => new IdpsError("BAD_INPUT", `cannot write ${path}: ${why}`);
  let stats: ReturnType<typeof statSync>;
  try {
    accessSync(dirname(path), constants.W_OK);
    stats = statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    throw refuse(`${systemReason(error)}. Name a file in a folder that you can write to.`);
  }
  if (path === "" || (stats && !stats.isFile())) throw refuse("it is not a file. Name the backup's file.");
  if (stats && !force) throw refuse("it already exists. Choose another name, or replace it with --force.");
}

/** Gives the file's size. After a crash, `path` holds the whole backup or what it held before. */
export function writeBackup(path: string, image: Image, force: boolean): number {
  const draft = `${path}.${randomUUID()}.tmp`;
  let bytes = 0;
  try {
    synced(openSync(draft, "wx", 0o600), (fd) => {
      for (const block of imageBlocks(image.pin())) {
        writeFileSync(fd, block);
        bytes += block.length;
      }
    });
    checkDestination(path, force);
    renameSync(draft, path);
    // Windows cannot open a folder.
    if (process.platform !== "win32") synced(openSync(dirname(path), "r"));
    return bytes;
  } catch (error) {
    rmSync(draft, { force: true });
    if (error instanceof IdpsError) throw error;
    throw new IdpsError("IO", `cannot write ${path}: ${systemReason(error)}. Choose another place.`);
  }
}

function synced(fd: number, write?: (fd: number) => void): void {
  try {
    write?.(fd);
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** A kernel makes do with the sound part of a checkpoint file. A backup is sound to its last byte, or refused. */
export function readBackup(path: string): Image {
  const bytes = readWhole(path);
  const file = readCheckpointFile(path, bytes);
  if (file?.soundBytes === bytes.length && !file.pending && matchesDigest(file.certified)) return file.certified;
  const header = fileHeader();
  if (!file && !bytes.subarray(0, header.length).equals(header)) {
    throw new IdpsError("BAD_DATA", `${path} is not a backup. Name a file that "idps backup" wrote.`);
  }
  throw new IdpsError("BAD_DATA", `${path} is damaged or cut short. Nothing was restored. Use another copy.`);
}

function readWhole(path: string): Buffer {
  let reason = "it is not a file";
  try {
    if (statSync(path).isFile()) return readFileSync(path);
  } catch (error) {
    reason = systemReason(error);
  }
  throw new IdpsError("BAD_INPUT", `cannot read ${path}: ${reason}. Name a file that "idps backup" wrote.`);
}

/** Each block has its CRC, but only the digest shows that a whole block is missing. */
function matchesDigest(image: Image): boolean {
  const sum = Buffer.alloc(DIGEST_BYTES);
  for (const [key, value] of image.records) toggleRecord(sum, key, value);
  return sum.equals(image.digest);
}
