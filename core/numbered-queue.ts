// A map for numbers that rise and lie close together, as a session's do. It costs far less than a Map.
import { invariant } from "./errors.js";

export class NumberedQueue<T> {
  size = 0;
  /** The lowest number held, if any is. */
  first = 0;
  private items: (T | undefined)[] = [];
  /** The number of `items[0]`. */
  private base = 0;

  get(number: number): T | undefined {
    return number >= this.base && number - this.base < this.items.length ? this.items[number - this.base] : undefined;
  }

  set(number: number, item: T): void {
    if (this.size === 0) {
      this.items = [];
      this.base = this.first = number;
    }
    invariant(number >= this.first, "numbers rise");
    const index = number - this.base;
    while (this.items.length <= index) this.items.push(undefined);
    if (this.items[index] === undefined) this.size++;
    this.items[index] = item;
  }

  delete(number: number): boolean {
    if (this.get(number) === undefined) return false;
    this.items[number - this.base] = undefined;
    if (--this.size === 0 || number !== this.first) return true;
    while (this.items[this.first - this.base] === undefined) this.first++;
    const spent = this.first - this.base;
    if (spent > 1024 && spent * 2 > this.items.length) {
      this.items = this.items.slice(spent);
      this.base = this.first;
    }
    return true;
  }

  /** A copy, in rising order, so items may be deleted along the way. */
  entries(): [number, T][] {
    return this.items.flatMap((item, index): [number, T][] => (item === undefined ? [] : [[this.base + index, item]]));
  }

  values(): T[] {
    return this.items.filter((item) => item !== undefined);
  }
}
