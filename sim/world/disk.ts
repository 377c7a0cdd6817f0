// One host's simulated data folder. A write is only on it once it has finished; a crash tears those under way.
import type { Random } from "../../core/random.js";
import { type Disk, type DiskOp, type Files, fileNumbers, numberedFile } from "../../kernel/storage/disk.js";
import { SEGMENT_PREFIX } from "../../kernel/storage/recovery.js";
import type { Scheduler } from "./scheduler.js";

export class SimDisk {
  /** The longest that one operation takes. */
  latencyMs = 0.4;
  private readonly files = new Map<string, Buffer[]>();
  private underWay = new Set<DiskOp>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly random: Random,
  ) {}

  get bytes(): number {
    return [...this.files.values()].flat().reduce((sum, chunk) => sum + chunk.length, 0);
  }

  get isWriting(): boolean {
    return this.underWay.size > 0;
  }

  read(): Files {
    return new Map([...this.files].map(([name, chunks]) => [name, Buffer.concat(chunks)]));
  }

  /** Replaces a file, or with undefined removes it. */
  write(name: string, bytes: Buffer | undefined): void {
    if (bytes) this.files.set(name, [bytes]);
    else this.files.delete(name);
  }

  /** A queue that lasts until the next crash. `deliver` hands a completion to the host. */
  queue(deliver: (done: () => void) => void): Disk {
    const { underWay } = this;
    const run = (ops: readonly DiskOp[], done: () => void): void => {
      const [op, ...rest] = ops;
      if (op) underWay.add(op);
      this.scheduler.after(op ? this.random.between(0.2, 1) * this.latencyMs : 0, () => {
        if (underWay !== this.underWay) return;
        if (op) {
          underWay.delete(op);
          this.apply(op);
        }
        if (rest.length > 0) run(rest, done);
        else deliver(done);
      });
    };
    return { run };
  }

  private apply(op: DiskOp): void {
    const chunks = this.files.get(op.file) ?? [];
    if (op.op === "remove") this.files.delete(op.file);
    else if (op.op === "truncate") this.write(op.file, Buffer.concat(chunks).subarray(0, op.length));
    else {
      const bytes = Buffer.from(op.bytes);
      if (op.op === "overwrite")
        this.write(op.file, Buffer.concat([bytes, Buffer.concat(chunks).subarray(bytes.length)]));
      else this.files.set(op.file, chunks).get(op.file)?.push(bytes);
    }
  }

  /** Each operation under way is lost, done, or torn. Gives the number torn. */
  crash(leavesRubbish = false): number {
    let torn = 0;
    for (const op of this.underWay) {
      if (this.random.chance(0.4)) continue;
      const tears = "bytes" in op && this.random.chance(0.7);
      this.apply(tears ? { ...op, bytes: this.tear(op.bytes, leavesRubbish) } : op);
      if (tears) torn++;
    }
    this.underWay = new Set();
    return torn;
  }

  /** A file can get its new length before its new bytes, and a later part of a write before an earlier one. */
  private tear(bytes: Buffer, leavesRubbish: boolean): Buffer {
    const { random } = this;
    const from = random.below(bytes.length);
    if (!leavesRubbish || random.chance(0.3)) return bytes.subarray(0, from);
    const to = random.chance(0.6) ? bytes.length : from + 1 + random.below(bytes.length - from);
    return Buffer.from(bytes).fill(random.chance(0.6) ? 0 : random.bytes(Math.min(to - from, 256)), from, to);
  }

  /** Fills the log with zeros from some byte to its end, and says from where. */
  zeroLog(): string | undefined {
    const files = this.read();
    const names = fileNumbers(files, SEGMENT_PREFIX).map((number) => numberedFile(SEGMENT_PREFIX, number));
    const struck = names.slice(this.random.below(names.length));
    const from = Math.floor((files.get(struck[0] ?? "")?.length ?? 0) * this.random.float() ** 3);
    for (const name of struck) this.write(name, files.get(name)?.fill(0, name === struck[0] ? from : 0));
    return struck[0] && `byte ${from} of ${struck[0]}`;
  }

  wipe(): void {
    this.files.clear();
  }

  /** Flips one bit in one file, and names the file. */
  rot(): string | undefined {
    const files = [...this.read()].filter(([, bytes]) => bytes.length > 0);
    // A torn copy of the hard state and a rotten one would be two faults.
    const copiesAgree = files.find(([name]) => name === "vows-a")?.[1].equals(this.read().get("vows-b") ?? Buffer.of());
    const candidates = files.filter(([name]) => copiesAgree || !name.startsWith("vows"));
    if (candidates.length === 0) return undefined;
    const [name, bytes] = this.random.pick(candidates);
    // Often near the end, where damage is hardest to tell from a torn write.
    const back = this.random.below(this.random.chance(0.4) ? Math.min(200, bytes.length) : bytes.length);
    this.write(name, flipBit(this.random, bytes, bytes.length - 1 - back));
    return name;
  }
}

export function flipBit(random: Random, bytes: Buffer, at = random.below(bytes.length)): Buffer {
  bytes[at] = (bytes[at] as number) ^ (1 << random.below(8));
  return bytes;
}
