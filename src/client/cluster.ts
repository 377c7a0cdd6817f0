import { findHost, loadConfig } from "../core/config/index.js";
import { IdpsError } from "../core/errors.js";
import { Op } from "../kernel/ledger/commands.js";
import {
  type LooseStub,
  makeStub,
  type ObjectClass,
  type ObjectTypes,
  type ReplicatedObject,
  type Stub,
} from "../objects/api.js";
import { callBody, objectAddress } from "../objects/result.js";
import { Connection, checkWaitOptions, credentialsFor, type WaitOptions } from "./connection.js";

export interface ConnectOptions {
  /** The cluster's file. Default: `IDPS_CONFIG`, then `cluster.toml`. The key is read from beside it. */
  readonly config?: string | undefined;
  /** The kernel to go through while it is well. Default: the sequencer. */
  readonly host?: string | undefined;
  /** The deadline for connecting, and the default for each call. Default: 10 s, or twice the call limit if longer. */
  readonly timeoutMs?: number | undefined;
  /** Ends the wait to connect. It has no effect after that. */
  readonly signal?: AbortSignal | undefined;
}

/** Apply to every call made through the stub. */
export type CallOptions = WaitOptions;

const NO_OPTIONS: CallOptions = {};

/** A connection to a cluster. It moves between kernels and LANs by itself. */
export class Cluster implements AsyncDisposable {
  readonly #connection: Connection;

  /** @internal Use `connect`. */
  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** The stub of an object, which is made on its first call. */
  object<T extends ReplicatedObject>(type: ObjectClass<T>, key: string, options?: CallOptions): Stub<T>;
  object<Name extends keyof ObjectTypes>(type: Name, key: string, options?: CallOptions): Stub<ObjectTypes[Name]>;
  object(type: string, key: string, options?: CallOptions): LooseStub;
  object<T extends object>(type: string, key: string, options?: CallOptions): Stub<T>;
  object(type: string | ObjectClass, key: string, options: CallOptions = NO_OPTIONS): LooseStub {
    checkWaitOptions(options);
    let address: Buffer | undefined;
    return makeStub((method, args) => {
      try {
        // A bad key fails the call, as every other bad input does, so that one `catch` covers them all.
        address ??= objectAddress(typeof type === "function" ? type.name : type, key);
        return this.#connection.request(Op.call, address, callBody(method, args), options);
      } catch (error) {
        return Promise.reject(error);
      }
    });
  }

  /** Waits up to a second for calls that are under way, fails the rest, and ends the session. */
  close(): Promise<void> {
    return this.#connection.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export async function connect(options: ConnectOptions = {}): Promise<Cluster> {
  if (typeof options !== "object" || options === null) {
    throw new IdpsError("BAD_INPUT", 'connect takes an object, as in connect({ config: "cluster.toml" }).');
  }
  checkWaitOptions(options);
  const loaded = loadConfig(options.config);
  const preferred = options.host === undefined ? undefined : findHost(loaded.config, options.host);
  const connection = new Connection(loaded, credentialsFor(loaded, "client"), preferred, options.timeoutMs);
  await connection.opened(options.signal);
  return new Cluster(connection);
}
