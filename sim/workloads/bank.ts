// The bank's objects, and the random transactions that the lock workload and the system tests run on them.
import type { Random } from "../../core/random.js";
import type { Transfer } from "../checks/serializable.js";

export const BANK_SOURCE = `
  export class Till extends ReplicatedObject {
    state = { entries: [], balance: 0 };
    add(amount, id) {
      this.state.balance += amount;
      return [this.state.entries.push([id, amount]), this.state.balance];
    }
    async pay(to, amount, id) {
      await this.ctx.object(Till, to).add(amount, id);
      return this.add(-amount, id);
    }
    entries() { return this.state.entries; }
  }
  export class Clerk extends ReplicatedObject {
    visit(till, id) { return this.ctx.object(Till, till).add(0, id); }
  }`;

export const TILLS = ["t0", "t1", "t2", "t3"];
export const LOCK_NAMES = ["l0", "l1", "l2"];

interface BankCall {
  readonly type: "Till" | "Clerk";
  readonly key: string;
  readonly method: string;
  readonly args: readonly unknown[];
  /** The till whose count and balance it gives. */
  readonly account: string;
}

export type BankStep =
  | ({ readonly is: "call" } & BankCall)
  | { readonly is: "claim"; readonly names: readonly string[] }
  | { readonly is: "lock"; readonly name: string; readonly type: 1 | 2; readonly mode: "exclusive" | "shared" };

interface TransferPlan {
  readonly steps: readonly BankStep[];
  readonly changes: Transfer["changes"];
  /** Its function throws at the end. */
  readonly givesUp: boolean;
}

function two(random: Random, items: readonly string[]): [string, string] {
  const first = random.pick(items);
  return [first, random.pick(items.filter((item) => item !== first))];
}

/** A call outside any transaction. Through the clerk, it waits for the till while it has the clerk. */
export function planVisit(random: Random, id: number): BankCall {
  const account = random.pick(TILLS);
  return random.chance(0.5)
    ? { type: "Till", key: account, method: "add", args: [0, id], account }
    : { type: "Clerk", key: "clerk", method: "visit", args: [account, id], account };
}

export function planTransfer(random: Random, id: number): TransferPlan {
  const [from, to] = two(random, TILLS);
  const amount = 1 + random.below(100);
  const call = (key: string, method: string, ...args: unknown[]): BankStep => ({
    is: "call",
    type: "Till",
    key,
    method,
    args,
    account: key,
  });
  const changes = [
    { account: from, amount: -amount },
    { account: to, amount },
  ];
  const steps = random.chance(0.3)
    ? [call(from, "pay", to, amount, id)]
    : [call(from, "add", -amount, id), call(to, "add", amount, id)];
  if (random.chance(0.3)) {
    const visit = planVisit(random, id);
    steps.push({ is: "call", ...visit });
    changes.push({ account: visit.account, amount: 0 });
  }
  const names = two(random, LOCK_NAMES);
  const mode = random.chance(0.3) ? "shared" : "exclusive";
  if (random.chance(0.25))
    steps.splice(random.below(steps.length + 1), 0, { is: "lock", name: names[0], type: 1, mode });
  else if (random.chance(0.3))
    steps.push({ is: "claim", names }, ...names.map((name): BankStep => ({ is: "lock", name, type: 2, mode })));
  return { steps, changes, givesUp: random.chance(0.1) };
}
