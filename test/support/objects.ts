import { ReplicatedObject } from "idps";

/** Remembers every call in the order in which it ran. */
export class Journal extends ReplicatedObject {
  override state = { entries: [] as string[] };

  append(entry: string) {
    return { index: this.state.entries.push(entry) - 1, entry };
  }

  entries() {
    return this.state.entries;
  }
}

/** Runs on every host of a test's cluster, and any one replica's word is enough. */
export class HastyJournal extends Journal {
  static override replicas = 5;
  static override validCount = 1;
}

export class Counter extends ReplicatedObject {
  override state = { count: 0 };

  add(amount: number) {
    this.state.count += amount;
    return this.state.count;
  }

  forward(key: string, amount: number): Promise<number> {
    return this.ctx.object(Counter, key).add(amount);
  }
}

export class HastyCounter extends Counter {
  static override validCount = 1;
}

export class Box extends ReplicatedObject {
  override state = { value: undefined as unknown };

  put(value: unknown) {
    this.state.value = value;
  }

  get() {
    return this.state.value;
  }

  echo(...values: unknown[]) {
    return [this.ctx.key, ...values];
  }

  fail() {
    throw Object.assign(new RangeError("Out of stock."), { item: 7 });
  }

  unencodable() {
    return { callback: () => this.secret() };
  }

  private secret() {
    return "hidden";
  }
}
