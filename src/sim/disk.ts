import type { Random } from "../core/random.js";
import type { Disk, DiskOp, Files } from "../kernel/storage/disk.js";
import type { Scheduler } from "./scheduler.js";

/** One host's data folder. An operation is only on it once it has finished; a crash tears those under way. */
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
          this.apply(op, Infinity);
        }
        if (rest.length > 0) run(rest, done);
        else deliver(done);
      });
    };
    return { run };
  }

  private apply(op: DiskOp, limit: number): void {
    const chunks = this.files.get(op.file) ?? [];
    if (op.op === "remove") this.files.delete(op.file);
    else if (op.op === "truncate") this.write(op.file, Buffer.concat(chunks).subarray(0, op.length));
    else {
      const bytes = Buffer.from(op.bytes.subarray(0, limit));
      if (op.op === "overwrite")
        this.write(op.file, Buffer.concat([bytes, Buffer.concat(chunks).subarray(bytes.length)]));
      else this.files.set(op.file, chunks).get(op.file)?.push(bytes);
    }
  }

  /** Power loss: each operation under way is lost, done, or cut off somewhere. Gives the number torn. */
  crash(): number {
    let torn = 0;
    for (const op of this.underWay) {
      if (this.random.chance(0.4)) continue;
      const tears = "bytes" in op && this.random.chance(0.7);
      this.apply(op, tears ? this.random.below(op.bytes.length) : Infinity);
      if (tears) torn++;
    }
    this.underWay = new Set();
    return torn;
  }

  wipe(): void {
    this.files.clear();
  }

  /** Flips one bit in one file, and names the file. */
  rot(): string | undefined {
    const files = [...this.read()].filter(([, bytes]) => bytes.length > 0);
    // A torn copy of the vows and a rotten one would be two faults.
    const vowsAgree = files.find(([name]) => name === "vows-a")?.[1].equals(this.read().get("vows-b") ?? Buffer.of());
    const candidates = files.filter(([name]) => vowsAgree || !name.startsWith("vows"));
    if (candidates.length === 0) return undefined;
    const [name, bytes] = this.random.pick(candidates);
    // Often near the end, where damage is hardest to tell from a torn write.
    const at =
      bytes.length - 1 - this.random.below(this.random.chance(0.4) ? Math.min(200, bytes.length) : bytes.length);
    bytes[at] = (bytes[at] as number) ^ (1 << this.random.below(8));
    this.write(name, bytes);
    return name;
  }
}
