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
