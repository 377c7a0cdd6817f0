// A checkpoint is a set of records, each a key and some bytes. This is how the ledger's parts write and read theirs.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";

/** The checkpoint in the making. */
export interface RecordSink {
  has(key: string): boolean;
  /** Undefined removes the record. The sink keeps `value`. */
  set(key: string, value: Buffer | undefined): void;
}

export type Records = ReadonlyMap<string, Buffer>;

export function recordAt(records: Records, key: string): Buffer {
  const record = records.get(key);
  if (!record) throw new Malformed(`the record ${key} is missing`);
  return record;
}

/** The records KIND/ID, in the order of their ids: that in which a host that never stopped has them. */
export function recordsOf(records: Records, kind: string): [number, Buffer][] {
  const prefix = `${kind}/`;
  const found: [number, Buffer][] = [];
  for (const [key, record] of records)
    if (key.startsWith(prefix)) found.push([Number(key.slice(prefix.length)), record]);
  return found.sort((a, b) => a[0] - b[0]);
}

/** Things that are stored one to a record, as KIND/ID. It keeps them in the order of their ids, and knows which changed. */
export class RecordMap<T extends { readonly id: number }> {
  readonly all = new Map<number, T>();
  readonly changed = new Set<number>();

  constructor(private readonly kind: string) {}

  /** Adds it, or notes that it has changed. */
  put<U extends T>(item: U): U {
    this.all.set(item.id, item);
    this.changed.add(item.id);
    return item;
  }

  delete(id: number): void {
    if (this.all.delete(id)) this.changed.add(id);
  }

  *write(sink: RecordSink, encode: (w: Writer, item: T) => Writer): Generator<void> {
    for (const id of this.changed) {
      const item = this.all.get(id);
      yield sink.set(`${this.kind}/${id}`, item && ownCopy(encode(new Writer(), item).finish()));
    }
    this.changed.clear();
  }

  /** Adds what `decode` makes of each record, and gives it with the rest of the record. */
  *read(records: Records, foreign: boolean, decode: (id: number, r: Reader) => T | undefined): Generator<[T, Reader]> {
    for (const [id, record] of recordsOf(records, this.kind)) {
      const r = new Reader(record);
      const item = decode(id, r);
      if (!item) continue;
      if (foreign) this.changed.add(id);
      this.all.set(id, item);
      yield [item, r];
    }
  }
}
