import fs from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { IdpsError, messageOf } from "../../core/errors.js";
import type { Disk, DiskOp, Files } from "../storage/disk.js";

const { O_WRONLY, O_CREAT, O_APPEND, O_DSYNC } = fs.constants;
const open = promisify(fs.open);
const fsync = promisify(fs.fsync);
const fdatasync = promisify(fs.fdatasync);
const ftruncate = promisify(fs.ftruncate);
const MAX_OPEN_FILES = 4;
const HUNG_MS = 30_000;
/** On Linux one O_DSYNC write is a write and its sync, for one trip to the thread pool. Elsewhere it promises less. */
const SYNCS_ITSELF = process.platform === "linux";

function syncPath(path: string): void {
  const fd = fs.openSync(path, "r");
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** `readFileSync` stops at 2 GiB. */
function readWhole(path: string): Buffer {
  const fd = fs.openSync(path, "r");
  try {
    const bytes = Buffer.allocUnsafeSlow(fs.fstatSync(fd).size);
    let at = 0;
    for (let read = 1; read > 0 && at < bytes.length; at += read)
      read = fs.readSync(fd, bytes, at, Math.min(bytes.length - at, 1 << 30), at);
    return bytes.subarray(0, at);
  } finally {
    fs.closeSync(fd);
  }
}

/** Makes the folder if need be, and reads what a kernel keeps there. */
export function readFolder(dir: string): Files {
  try {
    const made = fs.mkdirSync(dir, { recursive: true, mode: 0o700 });
    const files = new Map<string, Buffer>();
    for (const name of fs.readdirSync(dir).filter((entry) => /^(vows|log|checkpoint)-\w+$/.test(entry))) {
      files.set(name, readWhole(join(dir, name)));
    }
    if (process.platform === "win32") return files;
    // A kernel that was killed may have left writes in the system's cache, and this one is about to rely on them.
    for (const name of [...files.keys(), ".", ...(made ? ["..", "../.."] : [])]) syncPath(join(dir, name));
    return files;
  } catch (error) {
    throw new IdpsError(
      "IO",
      `Cannot use the data folder ${dir}: ${messageOf(error)}. Check that it is a folder that this user can write to.`,
    );
  }
}

/** A queue of operations on a data folder, off the kernel's thread. */
export class FileDisk implements Disk {
  private readonly fds = new Map<string, number>();
  private waitedMs: number | undefined;

  constructor(
    private readonly dir: string,
    private readonly onDone: () => void,
    private readonly onFailure: (error: IdpsError) => void,
  ) {}

  run(ops: readonly DiskOp[], done: () => void): void {
    this.waitedMs = 0;
    this.perform(ops).then(
      () => {
        this.waitedMs = undefined;
        done();
        this.onDone();
      },
      // After a failed sync nobody knows what the disk holds, so there is no second try.
      (error: unknown) => this.fail(messageOf(error)),
    );
  }

  /** Counts ticks, not time, so a host that was frozen does not blame its disk. A hung disk would fill the memory. */
  tick(tickMs: number): void {
    if (this.waitedMs === undefined) return;
    this.waitedMs += tickMs;
    if (this.waitedMs > HUNG_MS) this.fail(`one write has taken over ${HUNG_MS / 1000} s`);
  }

  private fail(why: string): void {
    const advice = "Nothing unwritten was acknowledged. Make room or mend the disk, then start the kernel again.";
    this.onFailure(new IdpsError("IO", `Cannot write to ${this.dir}: ${why}. ${advice}`, "unknown"));
  }

  private async perform(ops: readonly DiskOp[]): Promise<void> {
    for (const op of ops) {
      if (op.op === "remove") {
        this.release(op.file);
        await fs.promises.rm(join(this.dir, op.file), { force: true });
        await this.syncFolder();
        continue;
      }
      const fd = this.fds.get(op.file) ?? (await this.open(op.file, op.op !== "overwrite"));
      if (op.op === "truncate") await ftruncate(fd, op.length);
      else await writeAll(fd, op.bytes, op.op === "overwrite" ? 0 : null);
      if (op.op === "truncate" || !SYNCS_ITSELF) await fdatasync(fd);
    }
  }

  private async open(file: string, append: boolean): Promise<number> {
    const [oldest] = [...this.fds.keys()].filter((name) => !name.startsWith("vows"));
    if (oldest && this.fds.size >= MAX_OPEN_FILES) this.release(oldest);
    const fd = await open(
      join(this.dir, file),
      O_WRONLY | O_CREAT | (append ? O_APPEND : 0) | (SYNCS_ITSELF ? O_DSYNC : 0),
      0o600,
    );
    this.fds.set(file, fd);
    await this.syncFolder();
    return fd;
  }

  private async syncFolder(): Promise<void> {
    if (process.platform === "win32") return;
    const fd = await open(this.dir, "r");
    await fsync(fd).finally(() => fs.closeSync(fd));
  }

  private release(file: string): void {
    const fd = this.fds.get(file);
    if (fd !== undefined) fs.closeSync(fd);
    this.fds.delete(file);
  }
}

function writeAll(fd: number, bytes: Buffer, position: number | null): Promise<void> {
  return new Promise((resolve, reject) => {
    const from = (offset: number): void =>
      fs.write(
        fd,
        bytes,
        offset,
        bytes.length - offset,
        position === null ? null : position + offset,
        (error, written) => {
          if (error) reject(error);
          else if (offset + written < bytes.length) from(offset + written);
          else resolve();
        },
      );
    from(0);
  });
}
