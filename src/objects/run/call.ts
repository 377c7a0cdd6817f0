import { IdpsError, Malformed } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { callBody, failureResult, objectAddress, readResult, thrownResult, valueResult } from "../result.js";
import type { ObjectIdentity } from "../work.js";
import type { Method } from "./methods.js";
import type { Deferred, SandboxRealm } from "./prelude.js";
import { Scene } from "./sandbox.js";

const MAX_OPEN_REQUESTS = 10_000;
const MAX_UNSENT_BYTES = 64 * MiB;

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

/** A call from when its method starts until it has a result and all its requests are answered. */
export class Call extends Scene {
  /** The number of the next output. */
  counter = 0;
  result: Buffer | undefined;
  /** Requests wait here until user code has returned: a stack overflow must not strike halfway through a batch. */
  private unsent: Buffer[] | undefined;
  private unsentBytes = 0;
  private open: Map<number, Deferred> | undefined;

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
      this.result = resultOfThrow(error, this.realm);
    }
  }

  private follow(promise: object): void {
    this.realm.watch(
      promise,
      (value) => this.returned(value),
      (error) => {
        this.result = resultOfThrow(error, this.realm);
      },
    );
  }

  private returned(value: unknown): void {
    try {
      this.result = valueResult(value);
    } catch (error) {
      this.result =
        error instanceof IdpsError ? failureResult(error.code, "ran", error.message) : resultOfThrow(error, this.realm);
    }
  }

  /** Throws IdpsError if the request cannot be made. */
  request(type: string, key: string, method: string, args: unknown[], answer: Deferred): void {
    const request = Buffer.concat([objectAddress(type, key), callBody(method, args)]);
    this.open ??= new Map();
    if (this.open.size >= MAX_OPEN_REQUESTS || this.unsentBytes + request.length > MAX_UNSENT_BYTES) {
      const limits = `${MAX_OPEN_REQUESTS} calls, or ${MAX_UNSENT_BYTES / MiB} MiB of them,`;
      throw new IdpsError("OVERLOADED", `a method may make ${limits} at once: await some first`);
    }
    this.unsent ??= [];
    this.unsent.push(request);
    this.unsentBytes += request.length;
    this.open.set(this.counter++, answer);
  }

  /** The requests made since the last time, the last of which has number `counter - 1`. */
  takeRequests(): Buffer[] | undefined {
    const { unsent } = this;
    this.unsent = undefined;
    this.unsentBytes = 0;
    return unsent;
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
