// `cluster.serve()`: runs the user's methods when objects call.
import { NO_BYTES, Reader } from "../../core/bytes.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { decodeList } from "../../core/values/index.js";
import { checkTitle } from "../../objects/call-format.js";
import { failureResult, thrownResult, valueResult } from "../../objects/result.js";
import { Op } from "../../protocol/requests.js";
import type { Connection, Dependent } from "../connection/connection.js";
import { checkWaitOptions, type WaitOptions } from "../connection/wait-options.js";
import { leaseController } from "../locks/lease.js";
import { type ServiceJob, ServiceServer } from "./server.js";

const STAND_BY_AGAIN_MS = 100;
const DRAIN_MS = 1000;

/** The first argument of a service's method. */
export interface ServiceCall {
  /** The same each time that this call is given to a server, and for no other call. */
  readonly eventId: string;
  /** From 1. Above that, a server before this one may have done it. */
  readonly attempt: number;
  /** The object that calls, as Type/key. */
  readonly from: string;
  /** Larger for each server that takes over. */
  readonly token: bigint;
  /** Aborts if this server may have been replaced, or the call's deadline has passed. */
  readonly signal: AbortSignal;
}

/** Declared as a method, so that one may narrow the arguments after the first. */
export type ServiceMethod = { method(call: ServiceCall, ...args: unknown[]): unknown }["method"];

/** Each function that an object can reach must take a ServiceCall first. */
export type ServiceMethods<T> = {
  [Name in keyof T]: Name extends `_${string}` | symbol
    ? T[Name]
    : T[Name] extends (...args: never[]) => unknown
      ? (call: ServiceCall, ...args: never[]) => unknown
      : T[Name];
};

export interface ServeOptions extends WaitOptions {
  /** How many calls may run at once. Default: 1, which keeps them in order. */
  readonly concurrency?: number | undefined;
}

export interface Service extends AsyncDisposable {
  readonly name: string;
  /** False while it stands by for another server. */
  readonly isActive: boolean;
  /** Gives running calls a second to end, and hands over to a standby. */
  close(): Promise<void>;
}

async function resultOf(name: string, methods: object, { body }: ServiceJob, call: ServiceCall): Promise<Buffer> {
  let value: unknown;
  try {
    const r = new Reader(body);
    const wanted = r.string();
    const method: unknown =
      wanted.startsWith("_") || wanted in Object.prototype ? undefined : Reflect.get(methods, wanted);
    if (typeof method !== "function")
      return failureResult(
        "UNKNOWN_METHOD",
        "not-run",
        `The service ${JSON.stringify(name)} has no method ${JSON.stringify(wanted.slice(0, 80))}.`,
      );
    value = await Reflect.apply(method, methods, [call, ...decodeList(body, undefined, r.offset)]);
  } catch (error) {
    return thrownResult(error);
  }
  try {
    return valueResult(value);
  } catch (error) {
    return error instanceof IdpsError ? failureResult(error.code, "ran", error.message) : thrownResult(error);
  }
}

class RunningService implements Service, Dependent {
  readonly #connection: Connection;
  readonly #server: ServiceServer;
  #onIdle: (() => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    connection: Connection,
    readonly name: string,
    methods: object,
    concurrency: number,
  ) {
    this.#connection = connection;
    const run = (job: ServiceJob, token: bigint, done: (result: Buffer) => void): ((why: IdpsError) => void) => {
      const stop = leaseController(() => this.#server.review());
      const call = { eventId: job.eventId, attempt: job.attempt, from: job.from, token, signal: stop.signal };
      // A method that gave up because it was told to has not done the job, and the next server must.
      void resultOf(name, methods, job, call).then((result) =>
        done(stop.signal.aborted && result[0] !== 0 ? NO_BYTES : result),
      );
      return (why) => stop.abort(why);
    };
    this.#server = new ServiceServer(connection.session.lease, {
      name,
      concurrency,
      run,
      onChange: () => this.#onChange(),
    });
    connection.dependents.add(this);
    this.#server.standBy();
  }

  get isActive(): boolean {
    this.#server.review();
    return this.#server.token !== undefined;
  }

  #onChange(): void {
    if (this.#server.isIdle) this.#onIdle?.();
    if (!this.isActive && !this.#closing)
      this.#connection.platform.after(STAND_BY_AGAIN_MS, () => this.#server.standBy());
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const server = this.#server;
    const wait = { what: "the service to close", outcome: "unknown", timeoutMs: DRAIN_MS } as const;
    const briefly = (start: (done: () => void) => void): Promise<unknown> =>
      this.#connection.waitFor(wait, (done) => start(() => done({ value: undefined }))).catch(() => {});
    server.drain();
    if (!server.isIdle)
      await briefly((done) => {
        this.#onIdle = done;
      });
    await briefly((done) => server.stop(done));
    this.#connection.dependents.delete(this);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export async function serve(
  connection: Connection,
  name: string,
  methods: object,
  options: ServeOptions,
): Promise<Service> {
  checkTitle("service", name);
  checkWaitOptions(options);
  const { concurrency = 1 } = options;
  if (typeof methods !== "object" || methods === null)
    throw badInput('serve takes an object with methods, as in serve("valve", { open(call, percent) { … } }).');
  if (!(Number.isInteger(concurrency) && concurrency >= 1))
    throw badInput(`concurrency must be a whole number from 1, not ${String(concurrency)}.`);
  connection.checkOpen(options.signal);
  const service = new RunningService(connection, name, methods, concurrency);
  try {
    // It comes after the request for the lock, so that has its place by then.
    await connection.request(Op.barrier, NO_BYTES, NO_BYTES, options);
  } catch (error) {
    void service.close();
    throw error;
  }
  return service;
}
