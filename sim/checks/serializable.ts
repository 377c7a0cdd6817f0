// Checks the bank's transfers against the final accounts: each was atomic and isolated, and one serial order fits.
import { Violation } from "./violation.js";

/** A change to an account: who made it, and by how much. An account keeps them all, in order. */
export type AccountEntry = readonly [transfer: number, amount: number];

/** A transaction, or a lone call, whose changes add up to nothing. */
export interface Transfer {
  readonly id: number;
  readonly outcome: "committed" | "unknown" | "not-run";
  readonly startMs: number;
  readonly endMs: number;
  readonly changes: readonly { readonly account: string; readonly amount: number }[];
  /** What its calls were told, in its last attempt: the count of the account's entries, and its balance. */
  readonly saw: readonly { readonly account: string; readonly count: number; readonly balance: number }[];
}

const sum = (entries: readonly AccountEntry[]): number => entries.reduce((total, [, amount]) => total + amount, 0);

export function checkTransfers(
  transfers: readonly Transfer[],
  accounts: ReadonlyMap<string, readonly AccountEntry[]>,
): void {
  const total = sum([...accounts.values()].flat());
  if (total !== 0) throw new Violation("money conserved", `the accounts add up to ${total}`);
  const made = new Map<number, string[]>();
  for (const [account, entries] of accounts)
    for (const [id, amount] of entries) made.set(id, [...(made.get(id) ?? []), `${account} ${amount}`]);

  for (const { id, outcome, changes, saw } of transfers) {
    const found = made.get(id)?.sort().join();
    const wanted = changes
      .map(({ account, amount }) => `${account} ${amount}`)
      .sort()
      .join();
    if (found === undefined ? outcome === "committed" : outcome === "not-run" || found !== wanted)
      throw new Violation("atomicity", `transfer ${id} is ${outcome}, of [${wanted}], and left [${found ?? ""}]`);
    for (const { account, count, balance } of found === undefined ? [] : saw) {
      const entries = accounts.get(account) ?? [];
      if (entries[count - 1]?.[0] !== id || sum(entries.slice(0, count)) !== balance)
        throw new Violation("isolation", `transfer ${id} saw ${account} in a state that was never committed`);
    }
  }
  const byId = new Map(transfers.map((transfer) => [transfer.id, transfer]));
  const stray = [...made.keys()].find((id) => !byId.has(id));
  if (stray !== undefined) throw new Violation("atomicity", `an account has ${stray}, which nobody sent`);
  checkOrder([...accounts.values()], byId);
}

/** One serial order must fit every account's, and real time. */
function checkOrder(accounts: readonly (readonly AccountEntry[])[], transfers: ReadonlyMap<number, Transfer>): void {
  const after = new Map<number, number[]>();
  const blockers = new Map<number, number>();
  for (const entries of accounts) {
    for (const [index, [id]] of entries.entries()) {
      const before = entries[index - 1]?.[0] ?? id;
      blockers.set(id, (blockers.get(id) ?? 0) + Number(before !== id));
      if (before !== id) after.set(before, [...(after.get(before) ?? []), id]);
    }
  }
  const ready = [...blockers].filter(([, count]) => count === 0).map(([id]) => id);
  const latestStartMs = new Map<number, number>();
  for (const id of ready) {
    const { startMs, endMs, outcome } = transfers.get(id) as Transfer;
    const beforeMs = latestStartMs.get(id) ?? -Infinity;
    if (outcome === "committed" && endMs < beforeMs)
      throw new Violation("serializability", `transfer ${id} comes after one that began when it had ended`);
    for (const next of after.get(id) ?? []) {
      latestStartMs.set(next, Math.max(latestStartMs.get(next) ?? -Infinity, beforeMs, startMs));
      blockers.set(next, (blockers.get(next) as number) - 1);
      if (blockers.get(next) === 0) ready.push(next);
    }
  }
  if (ready.length < blockers.size) throw new Violation("serializability", "no serial order fits all the accounts");
}
