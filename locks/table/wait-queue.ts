// A queue that its members leave from anywhere, by ceasing to wait. They are swept out as they pile up.

export class WaitQueue<T extends { readonly waiting: boolean }> {
  size = 0;
  private items: T[] = [];
  private head = 0;

  push(item: T): void {
    this.items.push(item);
    this.size++;
  }

  replace(items: T[]): void {
    this.items = items;
    this.head = 0;
    this.size = items.length;
  }

  /** Comes after a member has ceased to wait. */
  onLeft(): void {
    this.size--;
    while (this.items[this.head]?.waiting === false) this.head++;
    if (this.items.length > 2 * this.size + 16) this.replace([...this]);
  }

  /** Members may leave along the way. */
  *[Symbol.iterator](): Generator<T> {
    const { items } = this;
    for (let at = this.head; at < items.length; at++) if ((items[at] as T).waiting) yield items[at] as T;
  }
}
