// Writes a backup file safely, and reads one back.
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { dirname } from "node:path";
import { DIGEST_BYTES } from "../../core/digest.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { systemReason } from "../../core/text.js";
import { fileHeader, imageBlocks, readCheckpointFile } from "../../protocol/checkpoint/file.js";
import { type Image, toggleRecord } from "../../protocol/checkpoint/image.js";

/** Refuses a place where a backup could not go, or would replace something unasked. */
export function checkDestination(path: string, force: boolean): void {
  const refuse = (why: string) => badInput(`cannot write ${path}: ${why}`);
  let stats: fs.Stats | undefined;
  try {
    fs.accessSync(dirname(path), fs.constants.W_OK);
    stats = fs.statSync(path, { throwIfNoEntry: false });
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
    synced(fs.openSync(draft, "wx", 0o600), (fd) => {
      for (const block of imageBlocks(image.pin())) {
        fs.writeFileSync(fd, block);
        bytes += block.length;
      }
    });
    checkDestination(path, force);
    fs.renameSync(draft, path);
    // Windows cannot open a folder.
    if (process.platform !== "win32") synced(fs.openSync(dirname(path), "r"));
    return bytes;
  } catch (error) {
    fs.rmSync(draft, { force: true });
    if (error instanceof IdpsError) throw error;
    throw new IdpsError("IO", `cannot write ${path}: ${systemReason(error)}. Choose another place.`);
  }
}

function synced(fd: number, write?: (fd: number) => void): void {
  try {
    write?.(fd);
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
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
    if (fs.statSync(path).isFile()) return fs.readFileSync(path);
  } catch (error) {
    reason = systemReason(error);
  }
  throw badInput(`cannot read ${path}: ${reason}. Name a file that "idps backup" wrote.`);
}

/** Each block has its CRC, but only the digest shows that a whole block is missing. */
function matchesDigest(image: Image): boolean {
  const sum = Buffer.alloc(DIGEST_BYTES);
  for (const [key, value] of image.records) toggleRecord(sum, key, value);
  return sum.equals(image.digest);
}
