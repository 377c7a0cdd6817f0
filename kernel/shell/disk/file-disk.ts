// The kernel's `Disk` on real files: writes and syncs them in order, off the kernel's thread.
import fs from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { messageOf } from "../../../core/errors.js";
import type { Disk, DiskOp } from "../../storage/disk.js";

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
  if (process.platform === "win32") return;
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

/** For a folder that was just made. */
export function syncParents(dir: string): void {
  for (const name of ["..", "../.."]) syncPath(join(dir, name));
}

export function readFolder(dir: string): Map<string, Buffer> {
  const files = new Map<string, Buffer>();
  for (const name of fs.readdirSync(dir).filter((entry) => /^(vows|log|checkpoint)-\w+$/.test(entry))) {
    files.set(name, readWhole(join(dir, name)));
  }
  // A kernel that was killed may have left writes in the system's cache, and this one is about to rely on them.
  for (const name of [...files.keys(), "."]) syncPath(join(dir, name));
  return files;
}

interface OpenFile {
  readonly fd: number;
  /** Of a file that is appended to: how much of it is known to be on the disk. */
  length: number;
}

export class FileDisk implements Disk {
  private readonly files = new Map<string, OpenFile>();
  private waitedMs: number | undefined;
  private running: Promise<unknown> = Promise.resolve();
  private isHalted = false;
  /** A file whose last append failed, and its length before. */
  private torn: { readonly path: string; readonly length: number } | undefined;

  constructor(
    private readonly dir: string,
    private readonly onDone: () => void,
    private readonly onFailure: (why: string) => void,
  ) {}

  run(ops: readonly DiskOp[], done: () => void): void {
    if (this.isHalted) return;
    this.waitedMs = 0;
    this.running = this.perform(ops).then(
      () => {
        this.waitedMs = undefined;
        if (this.isHalted) return;
        done();
        this.onDone();
      },
      // After a failed sync nobody knows what the disk holds, so there is no second try.
      (error: unknown) => {
        this.waitedMs = undefined;
        this.fail(messageOf(error));
      },
    );
  }

  /**
   * Gives how long the write under way has waited. A hung disk would fill the memory, so it counts as failed.
   * Counts ticks, not time, so a host that was frozen does not blame its disk.
   */
  tick(tickMs: number): number {
    if (this.waitedMs === undefined) return 0;
    this.waitedMs += tickMs;
    if (this.waitedMs > HUNG_MS) this.fail(`one write has taken over ${HUNG_MS / 1000} s`);
    return this.waitedMs;
  }

  /** Begins no more operations, and reports none as done. */
  halt(): void {
    this.isHalted = true;
  }

  /** Waits for the operation under way, and takes back an append that failed. If it rejects, call it again. */
  async close(): Promise<void> {
    this.halt();
    await this.running;
    for (const file of this.files.keys()) this.release(file);
    if (!this.torn) return;
    // The system's cache may show those bytes as if they were on the disk.
    const { path, length } = this.torn;
    if ((fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0) > length) await fs.promises.truncate(path, length);
    this.torn = undefined;
  }

  private fail(why: string): void {
    if (this.isHalted) return;
    this.halt();
    this.onFailure(why);
  }

  private async perform(ops: readonly DiskOp[]): Promise<void> {
    for (const op of ops) {
      if (this.isHalted) return;
      if (op.op === "remove") {
        this.release(op.file);
        await fs.promises.rm(join(this.dir, op.file), { force: true });
        await this.syncFolder();
        continue;
      }
      const file = this.files.get(op.file) ?? (await this.open(op.file, op.op !== "overwrite"));
      try {
        if (op.op === "truncate") await ftruncate(file.fd, op.length);
        else await writeAll(file.fd, op.bytes, op.op === "overwrite" ? 0 : null);
        if (op.op === "truncate" || !SYNCS_ITSELF) await fdatasync(file.fd);
      } catch (error) {
        if (op.op === "append") this.torn = { path: join(this.dir, op.file), length: file.length };
        throw error;
      }
      file.length = op.op === "truncate" ? op.length : file.length + op.bytes.length;
    }
  }

  private async open(name: string, append: boolean): Promise<OpenFile> {
    const [oldest] = [...this.files.keys()].filter((other) => !other.startsWith("vows"));
    if (oldest && this.files.size >= MAX_OPEN_FILES) this.release(oldest);
    const flags = O_WRONLY | O_CREAT | (append ? O_APPEND : 0) | (SYNCS_ITSELF ? O_DSYNC : 0);
    const fd = await open(join(this.dir, name), flags, 0o600);
    const file = { fd, length: 0 };
    this.files.set(name, file);
    file.length = fs.fstatSync(fd).size;
    await this.syncFolder();
    return file;
  }

  private async syncFolder(): Promise<void> {
    if (process.platform === "win32") return;
    const fd = await open(this.dir, "r");
    await fsync(fd).finally(() => fs.closeSync(fd));
  }

  private release(name: string): void {
    const file = this.files.get(name);
    this.files.delete(name);
    if (file) fs.closeSync(file.fd);
  }
}

function writeAll(fd: number, bytes: Buffer, position: number | null): Promise<void> {
  return new Promise((resolve, reject) => {
    const from = (offset: number): void => {
      const at = position === null ? null : position + offset;
      fs.write(fd, bytes, offset, bytes.length - offset, at, (error, written) => {
        if (error) reject(error);
        else if (offset + written < bytes.length) from(offset + written);
        else resolve();
      });
    };
    from(0);
  });
}
