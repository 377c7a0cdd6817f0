import { IdpsError } from "../../core/errors.js";
import { Ending, type LockType, Space } from "../../locks/table/model.js";
import { onAbort } from "../aborts.js";
import { type Connection, checkWaitOptions, type WaitOptions } from "../connection.js";
import type { Ended } from "../requests.js";
import { type StubFinder, stubFinder } from "../stubs.js";
import { type Cancel, type Grant, Tenancy } from "./tenancy.js";
import {
  busyError,
  checkLockNames,
  checkLockOptions,
  type LockOptions,
  lockNamed,
  type Wait,
  waitFor,
} from "./waiting.js";

/** A victim keeps its age and so wins in the end, unless calls outside any transaction close a cycle every time. */
const MAX_ATTEMPTS = 1000;

export interface TransactionLockOptions extends LockOptions {
  /** 1, the default: deadlock is detected. 2: it is prevented, and the lock must have been claimed. */
  readonly type?: LockType | undefined;
}

/** It is held until its transaction ends. */
export interface TransactionLock extends Grant {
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

const isDeadlock = (error: unknown): error is IdpsError =>
  error instanceof IdpsError && error.code === "DEADLOCK" && error.outcome === "not-run";

class Attempt {
  /** Why it cannot commit. */
  failure: Error | undefined;
  private readonly controller = new AbortController();
  private last: Promise<unknown> = Promise.resolve();
  private hasReturned = false;
  private interrupt: ((error: Error) => void) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly tenancy: Tenancy,
    private readonly timeoutMs: number | undefined,
  ) {}

  fail(error: Error): void {
    if (this.failure) return;
    this.failure = error;
    this.interrupt?.(error);
    this.controller.abort(error);
  }

  handle(attempt: number): Transaction {
    const { tenancy, controller } = this;
    const signal = (): AbortSignal => {
      tenancy.review();
      return controller.signal;
    };
    return {
      attempt,
      get signal() {
        return signal();
      },
      object: stubFinder((address, body, options) =>
        this.step({ ...options, what: "a call", outcome: "unknown" }, (done) => tenancy.call(address, body, done)),
      ),
      lock: async (names, options = {}) => {
        const [list, checked] = [checkLockNames(names), checkLockOptions(options)];
        const { type = 1 } = options;
        if (type !== 1 && type !== 2)
          throw new IdpsError("BAD_INPUT", `type must be 1 or 2, not ${JSON.stringify(type)}.`);
        const wish = { ...checked, keys: list.map((name) => Space.lock + name), type };
        const wait = { ...checked, what: lockNamed(list), outcome: "not-run" } as const;
        const grant = (await this.step(wait, (done) => tenancy.acquire(wish, done))) as Grant | false;
        if (!grant) throw busyError(list);
        return { ...grant, signal: controller.signal };
      },
      claim: async (names, options = {}) => {
        const [keys, checked] = [checkLockNames(names).map((name) => Space.lock + name), checkLockOptions(options)];
        await this.step({ ...checked, what: "a claim", outcome: "not-run" }, (done) =>
          tenancy.claim(keys, checked.mode, done),
        );
      },
    };
  }

  private step(wait: Wait, start: (done: (ended: Ended) => void) => Cancel): Promise<unknown> {
    if (this.hasReturned) {
      const message = "This transaction is over. Use `tx` only inside its function, and await all that uses it.";
      return Promise.reject(this.failure ?? new IdpsError("BAD_INPUT", message));
    }
    const result = this.last.then(() => {
      if (this.failure) throw this.failure;
      return waitFor(this.connection, { ...wait, timeoutMs: wait.timeoutMs ?? this.timeoutMs }, (done) => {
        const cancel = start(done);
        this.interrupt = (error) => {
          done({ error });
          cancel();
        };
        return cancel;
      });
    });
    const onError = (error: Error): void => {
      this.interrupt = undefined;
      // Nobody could see a failure after the return, and one of unknown outcome leaves nothing to go by.
      if (this.hasReturned || isDeadlock(error) || (error instanceof IdpsError && error.outcome === "unknown"))
        this.fail(error);
    };
    this.last = result.then(() => {
      this.interrupt = undefined;
    }, onError);
    return result;
  }

  async run<T>(work: (tx: Transaction) => T | Promise<T>, attempt: number): Promise<T> {
    try {
      const value = await work(this.handle(attempt));
      this.hasReturned = true;
      await this.last;
      this.tenancy.review();
      if (this.failure) throw this.failure;
      return value;
    } catch (error) {
      this.hasReturned = true;
      this.failure ??= new IdpsError("ABORTED", "The transaction was rolled back.");
      this.interrupt?.(this.failure);
      throw error;
    }
  }
}

function commit(connection: Connection, tenancy: Tenancy, timeoutMs: number | undefined): Promise<unknown> {
  return waitFor(connection, { what: "the commit", outcome: "unknown", timeoutMs }, (done) => {
    tenancy.end(Ending.commit, done);
    return () => {};
  });
}

export async function runTransaction<T>(
  connection: Connection,
  work: (tx: Transaction) => T | Promise<T>,
  options: WaitOptions,
): Promise<T> {
  if (typeof work !== "function")
    throw new IdpsError("BAD_INPUT", "transaction takes a function: async (tx) => { … }.");
  checkWaitOptions(options);
  const { signal, timeoutMs } = options;
  connection.checkOpen(signal);
  let attempt: Attempt | undefined;
  const tenancy = new Tenancy(connection.core.lease, "transaction", (error) => attempt?.fail(error));
  const unwatch = onAbort(signal, () =>
    attempt?.fail(new IdpsError("ABORTED", "The transaction was aborted.", "not-run", { cause: signal?.reason })),
  );
  try {
    for (let count = 1; ; count++) {
      attempt = new Attempt(connection, tenancy, timeoutMs);
      try {
        const value = await attempt.run(work, count);
        await commit(connection, tenancy, timeoutMs);
        return value;
      } catch (error) {
        if (!isDeadlock(attempt.failure) || count === MAX_ATTEMPTS) throw attempt.failure ? rolledBack(error) : error;
        if (tenancy.lost) throw tenancy.lost;
        connection.checkOpen(signal);
        tenancy.retry();
      }
    }
  } finally {
    unwatch();
    tenancy.end(tenancy.lost ? Ending.died : Ending.rollBack);
  }
}

/** Without a commit none of it counts, whatever became of the call that failed. */
function rolledBack(error: unknown): unknown {
  if (!(error instanceof IdpsError) || error.outcome === "not-run") return error;
  const message = `${error.message.replace(/ It may or may not have run\.$/, "")} The transaction was rolled back.`;
  return new IdpsError(error.code, message, "not-run", { cause: error });
}
