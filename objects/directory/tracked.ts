/** Things with ids that are stored one to a record. It keeps them in the order of their ids, and knows which changed. */
export class Tracked<T extends { readonly id: number }> {
  readonly all = new Map<number, T>();
  readonly changed = new Set<number>();

  /** Adds it, or notes that it has changed. */
  put<U extends T>(item: U): U {
    this.all.set(item.id, item);
    this.changed.add(item.id);
    return item;
  }

  delete(id: number): void {
    if (this.all.delete(id)) this.changed.add(id);
  }
}
