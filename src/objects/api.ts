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

export interface ObjectContext {
  /** The name under which the class is exported. */
  readonly type: string;
  readonly key: string;
  readonly object: ObjectFinder;
}

/** The base of every replicated class. In a kernel, the sandbox puts its own in this one's place. */
export abstract class ReplicatedObject {
  /** How many hosts run each object. Default: 3, or every host if there are fewer. */
  declare static replicas?: number;
  /** How many replicas must produce an output before it takes effect. Default: a majority of them. */
  declare static validCount?: number;

  /** What the object remembers between calls. */
  declare state: unknown;

  get ctx(): ObjectContext {
    throw new IdpsError(
      "FORBIDDEN",
      `this.ctx exists only in a kernel: deploy ${this.constructor.name} and reach it with cluster.object(), not with new`,
    );
  }
}

type Invoke = (method: string, args: unknown[]) => Promise<unknown>;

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
