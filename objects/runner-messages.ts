// What passes between a kernel and the thread that runs its replicas: batches of work, and batches of outputs.
// A `slot` is the kernel's number for a replica. A rebuilt replica gets a new slot.
import { Reader, Writer } from "../core/bytes.js";
import { digest } from "../core/digest.js";
import { type ErrorCode, Malformed } from "../core/errors.js";

/** A type as its bundle declares it. Counts that the class leaves out are 0. */
export interface TypeInfo {
  readonly name: string;
  /** The class's own name, by which programs that have the class ask for the type: see class-names.ts. */
  readonly className: string;
  readonly replicas: number;
  readonly validCount: number;
  /** Of its state's shape. */
  readonly version?: number;
  readonly canMigrate?: boolean;
  /** The only hosts that may run it. */
  readonly hosts?: readonly string[];
}

export interface Bundle {
  readonly source: Buffer;
  readonly types: readonly TypeInfo[];
}

export interface ObjectIdentity {
  readonly type: string;
  readonly key: string;
  /** Two 32-bit numbers from the log. With a call's number they seed that call's randomness. */
  readonly seedHigh: number;
  readonly seedLow: number;
  readonly createdMs: number;
}

const Tag = { code: 1, forgetCode: 2, open: 3, call: 4, answer: 5, save: 6, close: 7, time: 8 } as const;
const OutputTag = { request: 1, reply: 2, gaveUp: 3, saved: 4, paused: 5, other: 6, note: 7 } as const;

/** What a kernel asks of its runner. */
export class WorkBatch {
  readonly writer = new Writer(1024);
  /** Most calls of a batch share their time, so it is written when it changes. */
  private timeMs = 0;

  /** A bundle, sent before the first call that names it. */
  code(code: number, deployedMs: number, source: Buffer): void {
    this.writer.u8(Tag.code).uint(code).uint(deployedMs).bytes(source);
  }

  forgetCode(code: number): void {
    this.writer.u8(Tag.forgetCode).uint(code);
  }

  /** Starts a replica from a saved state, or afresh if there are no parts. */
  open(slot: number, identity: ObjectIdentity, state: readonly Buffer[]): void {
    this.writer.u8(Tag.open).uint(slot).string(identity.type).string(identity.key);
    this.writer.u32(identity.seedHigh).u32(identity.seedLow).uint(identity.createdMs);
    this.writer.list(state, (part) => this.writer.bytes(part));
  }

  /** `body` is the method's name (a Writer string), then the encoded argument list. */
  call(slot: number, call: number, code: number, timeMs: number, body: Buffer): void {
    if (timeMs !== this.timeMs) this.writer.u8(Tag.time).uint(timeMs);
    this.timeMs = timeMs;
    this.writer.u8(Tag.call).uint(slot).uint(call).uint(code).bytes(body);
  }

  /** The result of the call that `call` made as its output number `counter`. May come before `call` has started. */
  answer(slot: number, call: number, counter: number, timeMs: number, result: Buffer): void {
    this.writer.u8(Tag.answer).uint(slot).uint(call).uint(counter).uint(timeMs).bytes(result);
  }

  /** Asks for the state as it is once every call sent so far has ended. `call` is echoed. */
  save(slot: number, call: number, wantParts: boolean): void {
    this.writer.u8(Tag.save).uint(slot).uint(call).bool(wantParts);
  }

  close(slot: number): void {
    this.writer.u8(Tag.close).uint(slot);
  }
}

export type Work = Omit<WorkBatch, "writer">;

export function readWork(batch: Buffer, work: Work): void {
  const r = new Reader(batch);
  let timeMs = 0;
  while (r.more) {
    const tag = r.u8();
    if (tag === Tag.call) work.call(r.uint(), r.uint(), r.uint(), timeMs, r.bytes());
    else if (tag === Tag.time) timeMs = r.uint();
    else if (tag === Tag.answer) work.answer(r.uint(), r.uint(), r.uint(), r.uint(), r.bytes());
    else if (tag === Tag.save) work.save(r.uint(), r.uint(), r.bool());
    else if (tag === Tag.close) work.close(r.uint());
    else if (tag === Tag.code) work.code(r.uint(), r.uint(), r.bytes());
    else if (tag === Tag.forgetCode) work.forgetCode(r.uint());
    else if (tag === Tag.open) {
      const slot = r.uint();
      const identity = { type: r.string(), key: r.string(), seedHigh: r.u32(), seedLow: r.u32(), createdMs: r.uint() };
      const state = r.list(() => r.bytes());
      work.open(slot, identity, state);
    } else throw new Malformed(`unknown work ${tag}`);
  }
}

/** What a runner reports. An output's event ID is its object, `call` and `counter`. */
export class OutputBatch {
  readonly writer = new Writer(1024);

  /** `request` is the target's type and key (Writer strings), then a call's `body`. */
  request(slot: number, call: number, counter: number, request: Buffer): void {
    this.writer.u8(OutputTag.request).uint(slot).uint(call).uint(counter).bytes(request);
  }

  /** An output of any other kind but a reply, with the byte that says which. */
  other(slot: number, call: number, counter: number, output: Buffer): void {
    this.writer.u8(OutputTag.other).uint(slot).uint(call).uint(counter).bytes(output);
  }

  /** For people, and not voted on: a line from `console`, or with the level "threw", where in the bundle that was. */
  note(slot: number, call: number, level: string, text: string): void {
    this.writer.u8(OutputTag.note).uint(slot).uint(call).string(level).string(text);
  }

  /** A call's last output. */
  reply(slot: number, call: number, counter: number, result: Buffer): void {
    this.writer.u8(OutputTag.reply).uint(slot).uint(call).uint(counter).bytes(result);
  }

  /** The call broke a limit or left a state that cannot be saved. The replica does nothing more. */
  gaveUp(slot: number, call: number, code: ErrorCode, reason: string): void {
    this.writer.u8(OutputTag.gaveUp).uint(slot).uint(call).string(code).string(reason);
  }

  /** `digest` is `stateDigest` of the parts. It is empty if the state cannot be saved. */
  saved(slot: number, call: number, digest: Buffer, parts: readonly Buffer[]): void {
    this.writer.u8(OutputTag.saved).uint(slot).uint(call).bytes(digest);
    this.writer.list(parts, (part) => this.writer.bytes(part));
  }

  /** The outputs grew large, so work was put off until the next batch. */
  paused(): void {
    this.writer.u8(OutputTag.paused);
  }
}

export type Outputs = Omit<OutputBatch, "writer">;

export function readOutputs(batch: Buffer, outputs: Outputs): void {
  const r = new Reader(batch);
  const part = (): Buffer => r.bytes();
  while (r.more) {
    const tag = r.u8();
    if (tag === OutputTag.reply) outputs.reply(r.uint(), r.uint(), r.uint(), r.bytes());
    else if (tag === OutputTag.request) outputs.request(r.uint(), r.uint(), r.uint(), r.bytes());
    else if (tag === OutputTag.gaveUp) outputs.gaveUp(r.uint(), r.uint(), r.string() as ErrorCode, r.string());
    else if (tag === OutputTag.saved) outputs.saved(r.uint(), r.uint(), r.bytes(), r.list(part));
    else if (tag === OutputTag.other) outputs.other(r.uint(), r.uint(), r.uint(), r.bytes());
    else if (tag === OutputTag.note) outputs.note(r.uint(), r.uint(), r.string(), r.string());
    else if (tag === OutputTag.paused) outputs.paused();
    else throw new Malformed(`unknown output ${tag}`);
  }
}

/** One runner on a thread of its own, or in the simulator. */
export interface RunnerThread {
  /** Each batch is answered by exactly one `onOutputs`, in order. The thread may keep the batch's memory. */
  post(batch: Buffer): void;
  /** Ends the thread, whatever it is doing. No event follows. */
  close(): void;
}

/** The call that passed the time or memory limit. */
export type Culprit = { readonly slot: number; readonly call: number };

export interface RunnerThreadEvents {
  onOutputs(batch: Buffer): void;
  /** One call has been computing for a tenth of its limit. Said at most once for a call. */
  onSlow(slot: number, call: number): void;
  /** The thread is gone, with all its replicas. */
  onDeath(reason: string, culprit: Culprit | undefined): void;
}

export type OpenRunnerThread = (events: RunnerThreadEvents) => RunnerThread;

/** Built from the parts' own digests, so that a kernel can check a large state a part at a time. */
export function stateDigest(partDigests: readonly Buffer[]): Buffer {
  return partDigests.length === 1 ? (partDigests[0] as Buffer) : digest(Buffer.concat(partDigests));
}
