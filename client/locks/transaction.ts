import { IdpsError } from "../../core/errors.js";
import { Ending } from "../../locks/table/model.js";
import { onAbort } from "../aborts.js";
import { type Connection, checkWaitOptions, type WaitOptions } from "../connection.js";
import { Attempt, type Transaction } from "./attempt.js";
import { LockOwner } from "./lock-owner.js";
import { waitFor } from "./waiting.js";

/** A victim keeps its age and so wins in the end, unless calls outside any transaction close a cycle every time. */
const MAX_ATTEMPTS = 1000;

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
  const tenancy = new LockOwner(connection.core.lease, "transaction", (error) => attempt?.fail(error));
  const unwatch = onAbort(signal, () =>
    attempt?.fail(new IdpsError("ABORTED", "The transaction was aborted.", "not-run", { cause: signal?.reason })),
  );
  try {
    for (let count = 1; ; count++) {
      attempt = new Attempt(connection, tenancy, timeoutMs);
      let value: T;
      try {
        value = await attempt.run(work, count);
      } catch (error) {
        if (!attempt.isVictim || count === MAX_ATTEMPTS) throw error;
        if (tenancy.lost) throw tenancy.lost;
        connection.checkOpen(signal);
        tenancy.retry();
        continue;
      }
      await waitFor(connection, { what: "the commit", outcome: "unknown", timeoutMs, signal }, (done) => {
        tenancy.end(Ending.commit, done);
        return () => {};
      });
      return value;
    }
  } finally {
    unwatch();
    tenancy.end(tenancy.lost ? Ending.died : Ending.rollBack);
  }
}
