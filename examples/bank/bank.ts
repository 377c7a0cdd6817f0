import { ReplicatedObject } from "idps";

export class Account extends ReplicatedObject {
  state = { balance: 0 };

  balance() {
    return this.state.balance;
  }

  deposit(amount: number) {
    if (!Number.isFinite(amount)) throw new TypeError("The amount must be a number.");
    this.state.balance += amount;
    return this.state.balance;
  }

  async pay(to: string, amount: number) {
    if (!(amount > 0 && amount <= this.state.balance))
      throw new RangeError(`Cannot pay ${amount} out of ${this.state.balance}.`);
    await this.ctx.object(Account, to).deposit(amount);
    this.state.balance -= amount;
    return this.state.balance;
  }
}
