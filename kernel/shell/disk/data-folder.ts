// Opens a host's data folder for a kernel, and opens it again after its disk was full, failing or hung.
import { randomBytes } from "node:crypto";
import { mkdir, open, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { IdpsError, messageOf } from "../../../core/errors.js";
import { KiB } from "../../../core/limits.js";
import type { Log } from "../../../core/log.js";
import { systemCode } from "../../../core/text.js";
import type { KernelOptions } from "../../options.js";
import { DiskHealth } from "./disk-health.js";
import { FileDisk, readFolder, syncParents } from "./file-disk.js";

const WATCH_MS = 500;
const RETRY_MS = 1000;
/** A disk with a little room passes the test and then fails again. Its host comes back no oftener than this. */
const RETURN_MS = 5000;
const ROOM_BYTES = 256 * KiB;
/** Errors that no wait mends. */
const MISTAKES: readonly unknown[] = ["EACCES", "EPERM", "ENOTDIR", "EISDIR", "EEXIST", "ELOOP", "ENAMETOOLONG"];

/** Its user empties `files` once a kernel has read them, or they would stay in memory for as long as that runs. */
export type Storage = NonNullable<KernelOptions["storage"]> & { readonly files: Map<string, Buffer> };

interface DataFolderOptions {
  readonly dir: string;
  readonly hostName: string;
  readonly logger: () => Log;
  onWritten(): void;
  /** The kernel must be dropped, as in a crash. Another can be built on what `open` gives next. */
  onFailure(): void;
}

export class DataFolder {
  readonly health: DiskHealth;
  private disks: FileDisk[] = [];
  /** How long the attempt to open the folder has waited for the disk. */
  private openingMs: number | undefined;
  private openedMs = -Infinity;
  private readonly watch = setInterval(() => this.tick(), WATCH_MS);

  constructor(private readonly options: DataFolderOptions) {
    this.health = new DiskHealth(options.hostName, options.dir, options.logger);
  }

  /** Waits until the disk takes writes. Undefined if the signal aborts first. */
  async open(signal: AbortSignal): Promise<Storage | undefined> {
    // At once, since this process may be stopped in the pause, and the next one would believe a failed write.
    await Promise.allSettled(this.disks.map((disk) => disk.close()));
    let pauseMs = this.openedMs + RETURN_MS - performance.now();
    for (; ; pauseMs = RETRY_MS) {
      if (pauseMs > 0) await sleep(pauseMs, undefined, { signal }).catch(() => {});
      if (signal.aborted) return undefined;
      this.openingMs = 0;
      try {
        return await this.tryToOpen();
      } catch (error) {
        if (MISTAKES.includes(systemCode(error))) {
          const advice = "Check that it is a folder that this user can write to.";
          throw new IdpsError("IO", `Cannot use the data folder ${this.options.dir}: ${messageOf(error)}. ${advice}`);
        }
        this.health.onFailure(messageOf(error));
      } finally {
        this.openingMs = undefined;
      }
    }
  }

  close(): void {
    clearInterval(this.watch);
  }

  private async tryToOpen(): Promise<Storage> {
    const { dir, onWritten, onFailure } = this.options;
    // No write of the last kernel may land after the next one has read the folder.
    await Promise.all(this.disks.map((disk) => disk.close()));
    if (await mkdir(dir, { recursive: true, mode: 0o700 })) syncParents(dir);
    await testRoom(dir);
    const files = readFolder(dir);
    const fail = (why: string): void => {
      for (const disk of this.disks) disk.halt();
      this.health.onFailure(why);
      onFailure();
    };
    const [log, checkpoints] = [new FileDisk(dir, onWritten, fail), new FileDisk(dir, onWritten, fail)];
    this.disks = [log, checkpoints];
    this.openedMs = performance.now();
    this.health.onWritable(this.openedMs);
    return { files, log, checkpoints };
  }

  private tick(): void {
    if (this.openingMs !== undefined) this.openingMs += WATCH_MS;
    const waits = this.disks.map((disk) => disk.tick(WATCH_MS));
    this.health.observe(performance.now(), Math.max(this.openingMs ?? 0, ...waits));
  }
}

async function testRoom(dir: string): Promise<void> {
  const path = join(dir, ".room");
  const file = await open(path, "w", 0o600);
  try {
    await rm(path);
    // Random, since a file system may compress.
    await file.writeFile(randomBytes(ROOM_BYTES));
    await file.datasync();
  } finally {
    await file.close();
  }
}
