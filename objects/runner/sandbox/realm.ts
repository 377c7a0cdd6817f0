// The classes and helpers that are made inside each sandbox's realm, through which the runner reaches user code.
import type { ErrorCode, Outcome } from "../../../core/errors.js";
import type { ObjectContext } from "../../api.js";
import type { ResultRealm } from "../../result.js";

type Settle = (value: unknown) => void;

export interface SandboxPromise {
  readonly promise: object;
  readonly resolve: Settle;
  readonly reject: Settle;
}

export interface SandboxRealm extends ResultRealm {
  readonly ReplicatedObject: abstract new () => object;
  readonly Promise: PromiseConstructor;
  construct(type: new () => object, context: ObjectContext): object;
  defer(): SandboxPromise;
  /** Where in the bundle an error was made, innermost first, as "LINE:COLUMN LINE:COLUMN". */
  framesOf(error: unknown): string;
  watch(promise: object, onValue: Settle, onError: Settle): void;
}

/** Runs inside the sandbox, from its source text: it may use nothing else of this module. */
export function makeRealm(): SandboxRealm {
  const { then } = Promise.prototype;
  let next: { type: unknown; context: ObjectContext } | undefined;

  // A stack names the host's own files, so a method that kept or returned one would differ between replicas.
  const frames = new WeakMap<object, string>();
  Error.stackTraceLimit = 12;
  Error.prepareStackTrace = (error, sites) => {
    const ours = sites.filter((site) => site.getFileName() === "bundle.js");
    frames.set(error, ours.map((site) => `${site.getLineNumber()}:${site.getColumnNumber()}`).join(" "));
    return Error.prototype.toString.call(error);
  };

  class IdpsError extends Error {
    override readonly name = "IdpsError";
    readonly code: ErrorCode;
    readonly outcome: Outcome;

    constructor(code: ErrorCode, message: string, outcome: Outcome = "not-run", options?: ErrorOptions) {
      super(message, options);
      this.code = code;
      this.outcome = outcome;
    }
  }

  class ObjectError extends Error {
    readonly outcome: Outcome = "ran";
  }

  class ReplicatedObject {
    readonly #context: ObjectContext | undefined;

    constructor() {
      if (next?.type !== new.target) return;
      this.#context = next.context;
      next = undefined;
    }

    get ctx(): ObjectContext {
      if (this.#context) return this.#context;
      throw new IdpsError("FORBIDDEN", "an instance made with new has no ctx: use this.ctx.object(Class, key)");
    }
  }

  return {
    IdpsError,
    ObjectError,
    ReplicatedObject,
    Promise,
    object: () => ({}),
    array: () => [],
    map: () => new Map(),
    set: () => new Set(),
    date: (timeMs) => new Date(timeMs),
    bytes: (length) => new Uint8Array(length),
    view: (buffer, offset, length) => new Uint8Array(buffer, offset, length),
    construct(type, context) {
      next = { type, context };
      try {
        return new type();
      } finally {
        next = undefined;
      }
    },
    framesOf(error) {
      try {
        // Reading it is what makes V8 prepare it.
        return (error as Error).stack ? (frames.get(error as Error) ?? "") : "";
      } catch {
        return "";
      }
    },
    defer() {
      let settlers = {};
      const promise = new Promise((resolve, reject) => {
        settlers = { resolve, reject };
      });
      return { promise, ...settlers } as SandboxPromise;
    },
    watch(promise, onValue, onError) {
      // A handler runs on the microtask queue of the realm that made it, so the runner's own cannot be passed on.
      then.call(
        promise,
        (value) => onValue(value),
        (error) => onError(error),
      );
    },
  };
}

const sandboxPromises = new WeakSet<object>();
let filtering = false;

function isFromSandbox(promise: unknown): boolean {
  for (let link = promise; typeof link === "object" && link !== null; link = Object.getPrototypeOf(link)) {
    if (sandboxPromises.has(link)) return true;
  }
  return false;
}

/**
 * Node reports the unhandled rejections of every realm to the one `process`. A listener would not do: it would hide the
 * embedding program's own rejections, and the listeners of a test runner around the simulator would still hear ours.
 */
export function ignoreRejections(promisePrototype: object): void {
  sandboxPromises.add(promisePrototype);
  if (filtering) return;
  filtering = true;
  const { emit } = process;
  process.emit = function (this: unknown, event: string, ...args: unknown[]): boolean {
    const promise = event === "unhandledRejection" ? args[1] : event === "rejectionHandled" ? args[0] : undefined;
    return isFromSandbox(promise) || Reflect.apply(emit, this, [event, ...args]);
  } as typeof process.emit;
}
