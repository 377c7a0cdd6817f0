// Keeps checkpoints on disk: the last that a quorum vouched for (the certified one), and at most one newer.
import { invariant } from "../../core/errors.js";
import { KiB } from "../../core/limits.js";
import type { Log } from "../../core/log.js";
import { deltaBlocks, fileHeader, imageBlocks, readCheckpointFile } from "../../protocol/checkpoint/file.js";
import { type Checkpoint, Image } from "../../protocol/checkpoint/image.js";
import { type Disk, type DiskOp, type Files, fileNumbers, numberedFile } from "./disk.js";

const PREFIX = "checkpoint";
/** The file is written anew once it is this many times the size of the state. */
const GROWTH = 1.3;

export class CheckpointStore {
  certified = new Image();
  pending: Checkpoint | undefined;
  /** The position of the newest checkpoint on disk. */
  durable = 0;
  private generation = 0;
  /** Of the current file; 0 if there is none. */
  private fileBytes = 0;
  private compacting = false;
  private readonly jobs: Iterator<DiskOp, void>[] = [];
  private writing = false;
  /** Files that are not trusted. They stay until there is a checkpoint in their place, in case none ever comes. */
  private suspect: DiskOp[] = [];

  constructor(
    files: Files,
    private readonly disk: Disk | undefined,
    discard: boolean,
    logger: Log,
  ) {
    const tidy: DiskOp[] = [];
    const generations = fileNumbers(files, PREFIX).reverse();
    this.generation = (generations[0] ?? 0) + 1;
    for (const generation of generations) {
      const file = numberedFile(PREFIX, generation);
      const bytes = files.get(file) as Buffer;
      const found = discard || this.durable > 0 ? undefined : readCheckpointFile(file, bytes);
      if (!found) {
        (discard ? this.suspect : tidy).push({ op: "remove", file });
        continue;
      }
      this.certified = found.certified;
      this.pending = found.pending;
      this.durable = this.latest.position;
      this.generation = generation;
      this.fileBytes = found.soundBytes;
      if (found.soundBytes === bytes.length) continue;
      logger.warn({ file, position: this.durable }, "the checkpoint file is torn or damaged: using what comes before");
      tidy.push({ op: "truncate", file, length: found.soundBytes });
    }
    this.jobs.push(tidy.values());
  }

  get latest(): Pick<Checkpoint, "position" | "digest"> {
    return this.pending ?? this.certified;
  }

  get holdsSuspectFiles(): boolean {
    return this.suspect.length > 0 || !this.idle;
  }

  get idle(): boolean {
    return this.jobs.length === 0;
  }

  *records(): Generator<[string, Buffer]> {
    const delta = this.pending?.delta;
    for (const record of this.certified.records) if (!delta?.has(record[0])) yield record;
    for (const [key, value] of delta ?? []) if (value) yield [key, value];
  }

  add(checkpoint: Checkpoint): void {
    invariant(!this.pending, "a checkpoint follows a certified one");
    this.pending = checkpoint;
    this.jobs.push(this.extend(checkpoint));
  }

  /** A quorum has vouched for the pending checkpoint. */
  certify(): void {
    if (!this.pending) return;
    this.certified.apply(this.pending);
    this.pending = undefined;
    if (!this.compacting && this.fileBytes > this.certified.bytes * GROWTH + 8 * KiB) this.rewrite();
  }

  /** Takes an image from a peer in place of all that this host had. */
  install(image: Image): void {
    this.certified = image;
    this.pending = undefined;
    this.rewrite();
  }

  private rewrite(): void {
    this.compacting = true;
    this.jobs.push(this.replace(imageBlocks(this.certified.pin()), this.certified.position));
  }

  private *extend(checkpoint: Checkpoint): Generator<DiskOp, void> {
    if (this.disk) {
      if (this.fileBytes === 0) yield this.append(fileHeader());
      for (const block of deltaBlocks(checkpoint)) yield this.append(block);
    }
    this.durable = checkpoint.position;
  }

  private *replace(blocks: Iterable<Buffer>, position: number): Generator<DiskOp, void> {
    if (this.disk) {
      const old = this.fileBytes > 0 ? numberedFile(PREFIX, this.generation) : undefined;
      this.generation++;
      this.fileBytes = 0;
      for (const block of blocks) yield this.append(block);
      if (old) yield { op: "remove", file: old };
    }
    this.durable = position;
    this.compacting = false;
  }

  private append(bytes: Buffer): DiskOp {
    this.fileBytes += bytes.length;
    return { op: "append", file: numberedFile(PREFIX, this.generation), bytes };
  }

  flush(): void {
    if (this.suspect.length > 0 && this.durable > 0) this.jobs.push(this.suspect.splice(0).values());
    while (!this.writing && this.jobs[0]) {
      const next = this.jobs[0].next();
      if (next.done) this.jobs.shift();
      else {
        this.writing = true;
        this.disk?.run([next.value], () => {
          this.writing = false;
        });
      }
    }
  }
}
