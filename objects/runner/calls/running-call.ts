// A call from when its method starts until it has a result and all its requests are answered.
import { Writer } from "../../../core/bytes.js";
import { IdpsError, Malformed } from "../../../core/errors.js";
import { KiB, MiB } from "../../../core/limits.js";
import { OutputKind } from "../../output-kinds.js";
import { failureOf, failureResult, readResult, thrownResult, valueResult } from "../../result.js";
import type { ObjectIdentity, Outputs } from "../../runner-messages.js";
import type { SandboxPromise, SandboxRealm } from "../sandbox/realm.js";
import { CallEnvironment } from "../sandbox/sandbox.js";
import type { Method } from "./methods.js";

const MAX_OPEN_REQUESTS = 10_000;
const MAX_UNSENT_BYTES = 64 * MiB;
const EFFECTS_BYTES = 32 * KiB;
const MAX_NOTES = 100;
const NOTE_CHARS = 8192;

/** The result for something that user code threw. */
export function resultOfThrow(thrown: unknown, realm: SandboxRealm): Buffer {
  try {
    if (thrown instanceof realm.IdpsError) {
      const { code, outcome, message } = thrown as IdpsError;
      // Whatever became of a nested call, this one has run, and must not look safe to make again.
      return failureResult(String(code) as typeof code, outcome === "unknown" ? outcome : "ran", String(message));
    }
  } catch {
    // Then it only posed as one of ours, and is reported like any other.
  }
  return thrownResult(thrown);
}

export class RunningCall extends CallEnvironment {
  /** The number of the next output. */
  counter = 0;
  /** How many timers it has set. */
  timers = 0;
  result: Buffer | undefined;
  /** Requests wait here until user code has returned: a stack overflow must not strike halfway through a batch. */
  private unsent: Writer[] | undefined;
  private effects: Writer | undefined;
  private notes: [level: string, text: string][] | undefined;
  private noteCount = 0;
  private unsentBytes = 0;
  private open: Map<number, SandboxPromise> | undefined;

  constructor(
    readonly number: number,
    readonly method: string,
    timeMs: number,
    public inputBytes: number,
    identity: ObjectIdentity,
    private readonly realm: SandboxRealm,
  ) {
    super(timeMs, identity.seedHigh, identity.seedLow, number);
  }

  get waiting(): boolean {
    return this.open !== undefined && this.open.size > 0;
  }

  awaits(counter: number): boolean {
    return this.open?.has(counter) ?? false;
  }

  start(method: Method, self: object, args: unknown[]): void {
    try {
      const value = Reflect.apply(method, self, args);
      if (typeof value === "object" && value instanceof this.realm.Promise) this.follow(value);
      else this.returned(value);
    } catch (error) {
      this.threw(error);
    }
  }

  private threw(error: unknown): void {
    this.result = resultOfThrow(error, this.realm);
    this.note("threw", () => this.realm.framesOf(error));
  }

  private follow(promise: object): void {
    this.realm.watch(
      promise,
      (value) => this.returned(value),
      (error) => this.threw(error),
    );
  }

  private returned(value: unknown): void {
    try {
      this.result = valueResult(value);
    } catch (error) {
      // Even if a getter threw, the method did not: it has done its work.
      const { code, message } =
        error instanceof IdpsError
          ? error
          : { code: "BAD_VALUE" as const, message: `reading the result threw ${failureOf(thrownResult(error))}` };
      this.result = failureResult(code, "ran", message);
    }
  }

  /** Throws IdpsError if the request cannot be made. */
  request(kind: number, bytes: Buffer, answer: SandboxPromise): void {
    this.open ??= new Map();
    this.makeRoom(bytes, this.open.size >= MAX_OPEN_REQUESTS);
    this.effects = undefined;
    this.open.set(this.counter, answer);
    this.add(new Writer(bytes.length + 1).u8(kind).raw(bytes));
  }

  /** Effects that follow each other share an output, and so one vote. */
  effect(bytes: Buffer): void {
    this.makeRoom(bytes, false);
    if (!this.effects || this.effects.length + bytes.length > EFFECTS_BYTES)
      this.effects = this.add(new Writer().u8(OutputKind.effects));
    this.effects.raw(bytes);
  }

  private makeRoom(bytes: Buffer, isFull: boolean): void {
    if (isFull || this.unsentBytes + bytes.length > MAX_UNSENT_BYTES) {
      const limits = `${MAX_OPEN_REQUESTS} calls, or ${MAX_UNSENT_BYTES / MiB} MiB of them,`;
      throw new IdpsError("OVERLOADED", `a method may make ${limits} at once: await some first`);
    }
    this.unsentBytes += bytes.length;
  }

  private add(output: Writer): Writer {
    this.unsent ??= [];
    this.unsent.push(output);
    this.counter++;
    return output;
  }

  override note(level: string, text: () => string): void {
    if (++this.noteCount > MAX_NOTES && level !== "threw") return;
    this.notes ??= [];
    this.notes.push([
      level,
      this.noteCount === MAX_NOTES ? "(the rest of this call's lines are left out)" : text().slice(0, NOTE_CHARS),
    ]);
  }

  /** Hands over the outputs and notes that were made since the last time. */
  flush(outputs: Outputs, slot: number): void {
    const { unsent, number } = this;
    this.unsent = this.effects = undefined;
    this.unsentBytes = 0;
    this.flushNotes(outputs, slot);
    if (!unsent) return;
    for (const [index, writer] of unsent.entries()) {
      const [counter, output] = [this.counter - unsent.length + index, writer.finish()];
      if (output[0] === OutputKind.request) outputs.request(slot, number, counter, output.subarray(1));
      else outputs.other(slot, number, counter, output);
    }
  }

  flushNotes(outputs: Outputs, slot: number): void {
    if (this.notes) for (const [level, text] of this.notes) outputs.note(slot, this.number, level, text);
    this.notes = undefined;
  }

  answer(counter: number, timeMs: number, result: Buffer): void {
    const deferred = this.open?.get(counter);
    this.open?.delete(counter);
    this.timeMs = timeMs;
    this.inputBytes += result.length;
    try {
      deferred?.resolve(readResult(result, this.realm));
    } catch (error) {
      const unreadable = error instanceof Malformed;
      deferred?.reject(unreadable ? new this.realm.IdpsError("BAD_DATA", error.message, "unknown") : error);
    }
  }
}
