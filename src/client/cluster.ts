import { findHost, loadConfig } from "../core/config/index.js";
import { IdpsError } from "../core/errors.js";
import { MAX_LEASE_MS, MIN_LEASE_MS } from "../core/limits.js";
import { Op } from "../kernel/ledger/commands.js";
import { Connection, checkWaitOptions, credentialsFor, type WaitOptions } from "./connection.js";
import type { Transaction } from "./locks/attempt.js";
import { type Lock, type LockOptions, takeLock, tryLock } from "./locks/lock.js";
import { runTransaction } from "./locks/transaction.js";
import { nodePlatform } from "./platform.js";
import { type StubFinder, stubFinder } from "./stubs.js";

export interface ConnectOptions {
  /** The cluster's file. Default: `IDPS_CONFIG`, then `cluster.toml`. The key is read from beside it. */
  readonly config?: string | undefined;
  /** The kernel to go through while it is well. Default: the sequencer. */
  readonly host?: string | undefined;
  /** The deadline for connecting, and the default for each call. Default: 10 s, or twice the call limit if longer. */
  readonly timeoutMs?: number | undefined;
  /** How long the cluster keeps this client's locks if it falls silent. Default: 5 s, or `session_ms` if shorter. */
  readonly leaseMs?: number | undefined;
  /** Ends the wait to connect. It has no effect after that. */
  readonly signal?: AbortSignal | undefined;
}

/** A connection to a cluster. It moves between kernels and LANs by itself. */
export class Cluster implements AsyncDisposable {
  readonly #connection: Connection;

  /** @internal Use `connect`. */
  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** The stub of an object, which is made on its first call. */
  readonly object: StubFinder = stubFinder((address, body, options) =>
    this.#connection.request(Op.call, address, body, options),
  );

  /** How long the cluster keeps this client's locks if it falls silent. */
  get leaseMs(): number {
    return this.#connection.core.lease.terms.leaseMs;
  }

  /** Waits for a lock, or for several names at once. */
  lock(names: string | readonly string[], options: LockOptions = {}): Promise<Lock> {
    return takeLock(this.#connection, names, options);
  }

  /** As `lock`, but gives undefined rather than wait for another holder. */
  tryLock(names: string | readonly string[], options: LockOptions = {}): Promise<Lock | undefined> {
    return tryLock(this.#connection, names, options);
  }

  /** Runs `work` so that its calls take effect together or not at all. It runs again if it is a deadlock's victim. */
  transaction<T>(work: (tx: Transaction) => T | Promise<T>, options: WaitOptions = {}): Promise<T> {
    return runTransaction(this.#connection, work, options);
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
  const { leaseMs } = options;
  if (leaseMs !== undefined && !(Number.isInteger(leaseMs) && leaseMs >= MIN_LEASE_MS && leaseMs <= MAX_LEASE_MS)) {
    const range = `a whole number from ${MIN_LEASE_MS} to ${MAX_LEASE_MS}`;
    throw new IdpsError("BAD_INPUT", `leaseMs must be ${range}, not ${String(leaseMs)}.`);
  }
  const loaded = loadConfig(options.config);
  const preferred = options.host === undefined ? undefined : findHost(loaded.config, options.host);
  const platform = nodePlatform(credentialsFor(loaded, "client"));
  const connection = new Connection(loaded.config, platform, { ...options, preferred });
  await connection.opened(options.signal);
  return new Cluster(connection);
}
