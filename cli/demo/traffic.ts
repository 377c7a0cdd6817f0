// The demo's bank client. It calls without a break, and checks the cluster against its own books.
import { randomInt } from "node:crypto";
import type { Cluster } from "../../client/cluster.js";
import { messageOf } from "../../core/errors.js";
import { count } from "../common/output.js";
import type { CallMeter } from "./call-meter.js";

/** The class in examples/bank. */
export interface Account {
  balance(): number;
  deposit(amount: number): number;
  pay(to: string, amount: number): Promise<number>;
}

/** Money goes from customers to shops and never back: two accounts that pay each other at once are a call cycle. */
const CUSTOMERS = ["alice", "bob", "carol", "dave", "erin", "frank"];
const SHOPS = ["baker", "grocer"];
const PAY_EVERY = 4;

export class Traffic implements Books {
  readonly balances = new Map([...CUSTOMERS, ...SHOPS].map((name) => [name, 0]));
  readonly badCalls: string[] = [];
  private stopping = false;
  private readonly customers: Promise<void>[];

  constructor(
    private readonly client: Cluster,
    private readonly meter: CallMeter,
  ) {
    this.customers = CUSTOMERS.map((name) =>
      this.bank(name).catch((error) => {
        this.badCalls.push(`A call on ${name} failed: ${messageOf(error)}`);
      }),
    );
  }

  /** Resolves when the last call has been answered. */
  async stop(): Promise<void> {
    this.stopping = true;
    await Promise.all(this.customers);
  }

  /** Asks the cluster. An account that does not answer is left out. */
  async readBalances(): Promise<Map<string, number>> {
    const found = new Map<string, number>();
    const read = async (name: string) => found.set(name, await this.account(name).balance());
    await Promise.allSettled([...this.balances.keys()].map(read));
    return found;
  }

  /** Nobody else touches a customer's account, so every answer is known beforehand. */
  private async bank(name: string): Promise<void> {
    const account = this.account(name);
    for (let turn = 1; !this.stopping; turn++) {
      const shop = turn % PAY_EVERY === 0 ? SHOPS[randomInt(SHOPS.length)] : undefined;
      // Random, so that a mix-up of two accounts shows. Deposits are the larger, so no payment is refused.
      const amount = shop ? randomInt(1, 30) : randomInt(10, 100);
      const answer = await (shop ? account.pay(shop, amount) : account.deposit(amount));
      this.meter.record(performance.now());
      if (shop) this.enter(shop, amount);
      const expected = this.enter(name, shop ? -amount : amount);
      if (answer !== expected) throw new Error(`it answered ${answer} where ${expected} was right.`);
    }
  }

  private enter(name: string, amount: number): number {
    const balance = (this.balances.get(name) ?? 0) + amount;
    this.balances.set(name, balance);
    return balance;
  }

  private account(name: string) {
    return this.client.object<Account>("Account", name);
  }
}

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
