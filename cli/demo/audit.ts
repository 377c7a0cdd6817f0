import { count } from "./words.js";

/** What the client was told, kept apart from the cluster. */
export interface Books {
  /** Each account's balance, going by the acknowledged calls alone. */
  readonly balances: ReadonlyMap<string, number>;
  /** One line for each call that failed, or whose answer was not the one expected. */
  readonly badCalls: readonly string[];
}

/** Every way in which the cluster has let the client down. Empty if there is none. */
export function audit(books: Books, found: ReadonlyMap<string, number>): string[] {
  const problems = [...books.badCalls];
  for (const [account, expected] of books.balances) {
    const balance = found.get(account);
    if (balance === undefined) problems.push(`The balance of ${account} could not be read.`);
    else if (balance !== expected) {
      problems.push(`${account} holds ${count(balance)}, but the acknowledged calls add up to ${count(expected)}.`);
    }
  }
  return problems;
}
