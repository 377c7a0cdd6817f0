// The handle that `cluster.lock()` gives.
import { badInput } from "../../core/errors.js";
import type { Strategy } from "../../core/lock-rules.js";
import { Ending, type LockMode, Space } from "../../locks/table/model.js";
import type { Connection } from "../connection/connection.js";
import { checkOptions, checkWaitOptions, type WaitOptions } from "../connection/wait-options.js";
import {
  acquireMore,
  busyError,
  checkLockNames,
  checkLockOptions,
  holderFor,
  type LockNames,
  type LockOptions,
  lockNamed,
  missingSharers,
  needOrdered,
  strategyOf,
} from "./acquire.js";
import { leaseController } from "./lease.js";
import type { Holder, LockGrant, LockOwner } from "./lock-owner.js";

/** A lock that is held. */
export interface Lock extends AsyncDisposable {
  readonly names: readonly string[];
  readonly mode: LockMode;
  /** Larger at every grant. A resource that remembers the largest can refuse a holder that has lost the lock. */
  readonly token: bigint;
  /** Aborts when the lock may be lost, before anyone else can be granted it. */
  readonly signal: AbortSignal;
  /** The last exclusive holder died holding it, so what it guards may be half changed. */
  readonly abandoned: boolean;
  /** Turns a shared lock into an exclusive one, with a new token. If that fails the lock is still held. */
  upgrade(options?: WaitOptions): Promise<void>;
  /** Releasing twice is harmless. `options` limit only the wait for the cluster's word: the lock is given up anyway. */
  release(options?: WaitOptions): Promise<void>;
}

class HeldLock implements Lock {
  mode: LockMode = "shared";
  token = 0n;
  abandoned = false;
  readonly #connection: Connection;
  readonly #owner: Holder;
  readonly #strategy: Strategy;
  readonly #controller = leaseController(() => this.#owner.review());
  #released: Promise<void> | undefined;
  #isAsking = false;

  constructor(
    connection: Connection,
    readonly names: readonly string[],
  ) {
    this.#connection = connection;
    this.#strategy = strategyOf(connection, names);
    this.#owner = holderFor(connection.session, connection.config, this.#strategy, (error) =>
      this.#controller.abort(error),
    );
  }

  get signal(): AbortSignal {
    this.#owner.review();
    return this.#controller.signal;
  }

  /** Undefined if it is busy and `options` allow no wait. */
  static async take(connection: Connection, names: string[], options: LockOptions, mayWait: boolean) {
    const lock = new HeldLock(connection, Object.freeze(names));
    let isHeld = false;
    try {
      isHeld = await lock.#ask(options, mayWait);
    } finally {
      if (!isHeld) lock.#owner.end(Ending.rollBack);
    }
    return isHeld ? lock : undefined;
  }

  async #ask(options: LockOptions, mayWait: boolean): Promise<boolean> {
    const connection = this.#connection;
    const checked = checkLockOptions(options);
    const { mode } = checked;
    if (mode === "shared") needOrdered(this.#strategy, this.names, "shared locks");
    connection.checkOpen();
    const keys = this.names.map((name) => Space.lock + name);
    const ask = { keys, mode, type: 1, mayWait: mayWait && checked.mayWait } as const;
    const obstacle = this.#strategy === "quorum" ? () => missingSharers(connection, this.names) : undefined;
    const wait = { ...checked, what: lockNamed(this.names), outcome: "not-run", obstacle } as const;
    this.#isAsking = true;
    try {
      const grant = this.token
        ? await acquireMore(connection, this.#owner as LockOwner, ask, wait)
        : await connection.waitFor<LockGrant | false>(wait, (done) => this.#owner.acquire(ask, done));
      if (grant) Object.assign(this, grant, { mode });
      return grant !== false;
    } finally {
      this.#isAsking = false;
    }
  }

  async upgrade(options: WaitOptions = {}): Promise<void> {
    checkOptions(options);
    if (this.signal.aborted) throw this.signal.reason;
    if (this.#released || this.#isAsking) {
      throw badInput(`This lock ${this.#released ? "has been released" : "is being upgraded already"}.`);
    }
    if (this.mode === "exclusive") return;
    if (!(await this.#ask({ ...options, mode: "exclusive" }, true))) throw busyError(this.names);
  }

  async release(options: WaitOptions = {}): Promise<void> {
    checkWaitOptions(options);
    const owner = this.#owner;
    if (this.#released) return this.#released.catch(() => {});
    if (this.signal.aborted) {
      owner.end(Ending.died);
      this.#released = Promise.resolve();
      return;
    }
    // Whatever the answer, the lock is no longer this client's.
    const freed = new Promise((resolve) => owner.end(Ending.commit, resolve));
    const { timeoutMs, signal } = options;
    const wait = { timeoutMs, signal, what: `the release of ${lockNamed(this.names)}`, outcome: "unknown" } as const;
    this.#released = this.#connection.waitFor(wait, (done) => freed.then(() => done({ value: undefined })));
    return this.#released;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}

export async function takeLock(connection: Connection, names: LockNames, options: LockOptions): Promise<Lock> {
  const list = checkLockNames(names);
  const lock = await HeldLock.take(connection, list, options, true);
  if (!lock) throw busyError(list);
  return lock;
}

export const tryLock = async (connection: Connection, names: LockNames, options: LockOptions) =>
  HeldLock.take(connection, checkLockNames(names), options, false);
