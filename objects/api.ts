// What users write their classes against: ReplicatedObject, `this.ctx`, and the types of stubs.
import { IdpsError } from "../core/errors.js";

/**
 * Merge your classes into this to have `object("Account", key)` typed:
 * `declare module "idps" { interface ObjectTypes { Account: Account } }`
 */
// biome-ignore lint/suspicious/noEmptyInterface: only an interface can be merged into
export interface ObjectTypes {}

export type ObjectClass<T extends ReplicatedObject = ReplicatedObject> = new () => T;

type NotCallable = keyof ReplicatedObject | keyof typeof Object.prototype | "then" | "toJSON" | `_${string}`;

/** The public methods of `T`, each returning a promise. */
export type Stub<T> = {
  // Comparing with a function that returns void leaves return types alone, so a method may call its own class.
  readonly [K in keyof T as K extends NotCallable | symbol
    ? never
    : T[K] extends (...args: never[]) => void
      ? K
      : never]: T[K] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** The stub of a type that is known only by name. */
export type LooseStub = { readonly [method: string]: (...args: unknown[]) => Promise<unknown> };

/** Gives the stub of an object, which is made on first use. */
export interface ObjectFinder {
  <T extends ReplicatedObject>(type: ObjectClass<T>, key: string): Stub<T>;
  <Name extends keyof ObjectTypes>(type: Name, key: string): Stub<ObjectTypes[Name]>;
  (type: string, key: string): LooseStub;
  <T extends object>(type: string, key: string): Stub<T>;
}

type Methods<T> = { [K in keyof T]: T[K] extends (...args: never[]) => void ? K : never }[keyof T];

/** As `Stub`, for calls that are sent and not waited for. */
export type OneWayStub<T> = {
  readonly [K in keyof Stub<T>]: Stub<T>[K] extends (...args: infer Args) => unknown ? (...args: Args) => void : never;
};

export interface OneWayFinder {
  <T extends ReplicatedObject>(type: ObjectClass<T>, key: string): OneWayStub<T>;
  <Name extends keyof ObjectTypes>(type: Name, key: string): OneWayStub<ObjectTypes[Name]>;
  (type: string, key: string): { readonly [method: string]: (...args: unknown[]) => void };
}

/** The methods of a service as an object calls them: without the first parameter, which the server is given. */
export type ServiceStub<T> = {
  readonly [K in Methods<T>]: T[K] extends (call: never, ...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

export interface ServiceFinder {
  (name: string, options?: TimeoutOptions): LooseStub;
  <T extends object>(name: string, options?: TimeoutOptions): ServiceStub<T>;
}

export interface TimeoutOptions {
  readonly timeoutMs?: number | undefined;
}

export interface CronOptions {
  /** An IANA name. Default: "UTC". */
  readonly timeZone?: string | undefined;
  readonly args?: readonly unknown[] | undefined;
}

export interface EventInfo {
  readonly topic: string;
  /** Counts the topic's events, from 1. */
  readonly position: number;
  /** The log's time when it was published. */
  readonly timeMs: number;
}

/** The outcome of an offer. */
export interface Award<Result = unknown> {
  /** The object that did the job, as Type/key. */
  readonly by: string;
  readonly result: Result;
}

/** A `method` here is the name of one of the object's own, which may be private. */
export interface ObjectContext {
  /** The name under which the class is exported. */
  readonly type: string;
  readonly key: string;
  readonly object: ObjectFinder;
  /** A stub whose calls run once, in order, and are not waited for. */
  readonly send: OneWayFinder;
  /** A stub of a process outside the cluster. A call fails after `timeoutMs`, by default 30 s. */
  readonly service: ServiceFinder;
  publish(topic: string, value: unknown): void;
  /** Has `method(value, info)` called for each later event. */
  subscribe(topic: string, method: string): void;
  unsubscribe(topic: string): void;
  /** Takes jobs by `method(job)`. `bid(job)` gives a cost, or nothing to decline; without it the cost is 0. */
  provide(capability: string, method: string, options?: { readonly bid?: string }): void;
  withdraw(capability: string): void;
  /** Has the lowest bidder do a job. Fails if nobody has taken it after `timeoutMs`, by default 5 s. */
  offer<Result = unknown>(capability: string, job: unknown, options?: TimeoutOptions): Promise<Award<Result>>;
  /** Has `method(...args)` called once, no sooner than that. Gives an id for `cancel`. */
  after(delayMs: number, method: string, ...args: unknown[]): string;
  /** Has `method` called on a schedule. Setting the same one again changes only its arguments. */
  cron(pattern: string, method: string, options?: CronOptions): string;
  /** From here on the timer or schedule does not run, even if it is due. */
  cancel(id: string | undefined): void;
  /** Deletes this object after the calls that are waiting for it. */
  delete(): void;
}

/** The base of every replicated class. In a kernel, the sandbox puts its own in this one's place. */
export abstract class ReplicatedObject {
  /** How many hosts run each object. Default: 3, or every host if there are fewer. */
  declare static replicas?: number;
  /** How many replicas must produce an output before it takes effect. Default: a majority of them. */
  declare static validCount?: number;

  /** The names of the only hosts that may run its replicas. */
  declare static hosts?: readonly string[];
  /** Of the shape of `state`. Default: 1. A deploy that changes it runs `static migrate(state, from)` on every object. */
  declare static version?: number;

  /** What the object remembers between calls. */
  declare state: unknown;

  get ctx(): ObjectContext {
    throw new IdpsError(
      "FORBIDDEN",
      `this.ctx exists only in a kernel: deploy ${this.constructor.name} and reach it with cluster.object(), not with new`,
    );
  }
}

type Invoke = (method: string, args: unknown[]) => unknown;

class ObjectStub {
  readonly #invoke: Invoke;

  constructor(invoke: Invoke) {
    this.#invoke = invoke;
  }

  static readonly handler: ProxyHandler<ObjectStub> = {
    get(target, name) {
      // `await`, JSON.stringify and printing look these up, and must not make calls by doing so.
      if (typeof name === "symbol" || name === "then" || name === "toJSON" || name in target) {
        return Reflect.get(target, name);
      }
      return (...args: unknown[]) => target.#invoke(name, args);
    },
  };
}

export function makeStub<S = LooseStub>(invoke: Invoke): S {
  return new Proxy(new ObjectStub(invoke), ObjectStub.handler) as S;
}
