// Runs `cluster.transaction()`, and runs it again after a deadlock.
import { badInput, IdpsError } from "../../core/errors.js";
import { Ending, type LockType, Space } from "../../locks/table/model.js";
import type { Connection, WaitTerms } from "../connection/connection.js";
import { checkWaitOptions, onAbort, type WaitOptions } from "../connection/wait-options.js";
import { type StubFinder, stubFinder } from "../objects/calls.js";
import {
  acquireMore,
  busyError,
  checkLockNames,
  checkLockOptions,
  type LockNames,
  type LockOptions,
  lockNamed,
  needOrdered,
  strategyOf,
} from "./acquire.js";
import { leaseController } from "./lease.js";
import { type LockGrant, LockOwner } from "./lock-owner.js";

export interface TransactionLockOptions extends LockOptions {
  /** 1, the default: deadlock is detected. 2: it is prevented, and the lock must have been claimed. */
  readonly type?: LockType | undefined;
}

/** It is held until its transaction ends. */
export interface TransactionLock extends LockGrant {
  readonly signal: AbortSignal;
}

/** One attempt at a transaction. Its requests are carried out one at a time, in the order in which they are made. */
export interface Transaction {
  /** A stub whose calls lock the object, and are rolled back unless the transaction commits. */
  readonly object: StubFinder;
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts when this attempt is a deadlock's victim, is aborted by its caller, or may have lost its locks. */
  readonly signal: AbortSignal;
  lock(names: string | readonly string[], options?: TransactionLockOptions): Promise<TransactionLock>;
  /** Announces type-2 locks. It takes nothing, and waits for nobody. */
  claim(names: string | readonly string[], options?: LockOptions): Promise<void>;
}

/** The promise of one request. It knows whether anyone awaits it. */
class Step<T> extends Promise<T> {
  isWatched = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.isWatched = true;
    return super.then(onValue, onError);
  }
}

const isDeadlock = (error: unknown): boolean =>
  error instanceof IdpsError && error.code === "DEADLOCK" && error.outcome === "not-run";

/** One run of a transaction's function. */
class TransactionAttempt {
  /** Aborted, with the reason, once it cannot commit. */
  private readonly controller = leaseController(() => this.owner.review());
  private last: Promise<unknown> = Promise.resolve();
  private hasReturned = false;
  private isDecided = false;
  private unfinished = 0;
  private readonly failed = new Map<unknown, Step<unknown>>();

  constructor(
    private readonly connection: Connection,
    private readonly owner: LockOwner,
    private readonly timeoutMs: number | undefined,
  ) {}

  get isVictim(): boolean {
    return isDeadlock(this.controller.signal.reason);
  }

  private get signal(): AbortSignal {
    this.owner.review();
    return this.controller.signal;
  }

  fail(error: unknown): void {
    this.controller.abort(error);
  }

  async run<T>(work: (tx: Transaction) => T | Promise<T>, attempt: number): Promise<T> {
    try {
      const value = await work(this.handle(attempt));
      this.hasReturned = true;
      const isEarly = this.unfinished > 0;
      await this.last;
      // A helper that nobody awaited goes on from its step. Let it, so that its next step can stop the commit.
      if (isEarly) await new Promise((resolve) => process.nextTick(resolve));
      // To commit the rest of a transaction, when nobody has seen that a part failed, would tear it.
      for (const [error, { isWatched }] of this.failed) if (!isWatched) this.fail(error);
      this.signal.throwIfAborted();
      this.isDecided = true;
      return value;
    } catch (error) {
      this.hasReturned = true;
      this.fail(new IdpsError("ABORTED", "The transaction was rolled back."));
      throw this.failed.has(error) ? rolledBack(error) : error;
    }
  }

  private withSignal<T extends object>(fields: T): T & { readonly signal: AbortSignal } {
    const signal = (): AbortSignal => this.signal;
    return {
      ...fields,
      get signal() {
        return signal();
      },
    };
  }

  private handle(attempt: number): Transaction {
    const { connection, owner } = this;
    return this.withSignal({
      attempt,
      object: stubFinder(
        (address, body, options) =>
          this.step(() =>
            connection.waitFor(this.wait(options, "a call", "unknown"), (done) => owner.call(address, body, done)),
          ),
        (error) => this.step(() => Promise.reject(error)),
      ),
      lock: (names: LockNames, options: TransactionLockOptions = {}) =>
        this.step(async () => {
          const [list, checked] = [this.ordered(names), checkLockOptions(options)];
          const { type = 1 } = options;
          if (type !== 1 && type !== 2) throw badInput(`type must be 1 or 2, not ${JSON.stringify(type)}.`);
          const ask = { ...checked, keys: list.map((name) => Space.lock + name), type };
          const grant = await acquireMore(connection, owner, ask, this.wait(checked, lockNamed(list), "not-run"));
          if (!grant) throw busyError(list);
          return this.withSignal(grant);
        }),
      claim: (names: LockNames, options: LockOptions = {}) =>
        this.step(async () => {
          const [keys, checked] = [this.ordered(names).map((name) => Space.lock + name), checkLockOptions(options)];
          await connection.waitFor(this.wait(checked, "a claim", "unknown"), (done) =>
            owner.claim(keys, checked.mode, done),
          );
        }),
    });
  }

  private ordered(names: LockNames): string[] {
    const list = checkLockNames(names);
    needOrdered(strategyOf(this.connection, list), list, "transactions");
    return list;
  }

  private wait(
    { timeoutMs = this.timeoutMs, signal }: WaitOptions,
    what: string,
    outcome: WaitTerms["outcome"],
  ): WaitTerms {
    return { timeoutMs, signal, what, outcome, interrupt: this.controller.signal };
  }

  private step<T>(run: () => Promise<T>): Promise<T> {
    if (this.hasReturned) {
      const message = "This transaction is over. Use `tx` only inside its function, and await all that uses it.";
      const error: unknown = this.controller.signal.reason ?? badInput(message);
      if (!this.isDecided) this.fail(error);
      return Promise.reject(error);
    }
    this.unfinished++;
    const result = this.last.then(run);
    const step = new Step<T>((resolve) => resolve(result));
    this.last = result.then(
      () => this.unfinished--,
      (error: unknown) => {
        this.unfinished--;
        this.failed.set(error, step);
        const isUnknown = error instanceof IdpsError && error.outcome === "unknown";
        if (this.hasReturned || isUnknown || isDeadlock(error)) this.fail(error);
      },
    );
    // It is reported by the transaction, and not as an unhandled rejection.
    Promise.prototype.then.call(step, undefined, () => {});
    return step;
  }
}

/** Without a commit none of it counts, whatever became of the call that failed. */
function rolledBack(error: unknown): unknown {
  if (!(error instanceof IdpsError) || error.outcome === "not-run") return error;
  const message = `${error.message} The transaction was rolled back.`;
  return new IdpsError(error.code, message, "not-run", { cause: error });
}

/** A victim keeps its age and so wins in the end, unless calls outside any transaction close a cycle every time. */
const MAX_ATTEMPTS = 1000;

export async function runTransaction<T>(
  connection: Connection,
  work: (tx: Transaction) => T | Promise<T>,
  options: WaitOptions,
): Promise<T> {
  if (typeof work !== "function") throw badInput("transaction takes a function: async (tx) => { … }.");
  checkWaitOptions(options);
  const { signal, timeoutMs } = options;
  connection.checkOpen(signal);
  let attempt: TransactionAttempt | undefined;
  const owner = new LockOwner(connection.session.lease, "transaction", (error) => attempt?.fail(error));
  const unwatch = onAbort(signal, () =>
    attempt?.fail(new IdpsError("ABORTED", "The transaction was aborted.", "not-run", { cause: signal?.reason })),
  );
  try {
    for (let count = 1; ; count++) {
      attempt = new TransactionAttempt(connection, owner, timeoutMs);
      let value: T;
      try {
        value = await attempt.run(work, count);
      } catch (error) {
        if (!attempt.isVictim || count === MAX_ATTEMPTS) throw error;
        if (owner.lost) throw owner.lost;
        connection.checkOpen(signal);
        owner.retry();
        continue;
      }
      await connection.waitFor({ what: "the commit", outcome: "unknown", timeoutMs, signal }, (done) =>
        owner.end(Ending.commit, done),
      );
      return value;
    }
  } finally {
    unwatch();
    owner.end(owner.lost ? Ending.died : Ending.rollBack);
  }
}
