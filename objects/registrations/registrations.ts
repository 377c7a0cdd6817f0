// Which objects subscribe to each topic, and which provide each capability that jobs are offered to.
import type { Reader } from "../../core/bytes.js";
import type { Directory } from "../directory/directory.js";
import type { Feature } from "../directory/feature.js";
import type { ObjectRecord } from "../directory/object-record.js";
import { RecordMap, type RecordSink, type Records } from "../directory/record-map.js";
import { Effect } from "../output-kinds.js";

export interface Registration {
  readonly id: number;
  readonly object: ObjectRecord;
  /** An Attachment and a name. A new registration replaces the object's old one with that key. */
  readonly key: string;
  readonly method: string;
  /** The method that bids for a job. */
  readonly bid: string;
  /** Larger for one that won a job later. */
  lastWon: number;
}

const NOBODY: ReadonlyMap<number, Registration> = new Map();

const readNames = (r: Reader) => ({ key: r.string(), method: r.string(), bid: r.string() });

export class Registrations extends RecordMap<Registration> implements Feature {
  private readonly byKey = new Map<string, Map<number, Registration>>();
  readonly effects: Feature["effects"] = {
    [Effect.register]: (object, r) => {
      const names = readNames(r);
      if (!this.hasRoom(object)) return;
      this.remove(object, names.key);
      this.index(this.put({ id: this.directory.nextId++, object, ...names, lastWon: 0 }));
    },
    [Effect.unregister]: (object, r) => this.remove(object, r.string()),
  };

  constructor(
    private readonly directory: Directory,
    private readonly hasRoom: (object: ObjectRecord) => boolean,
  ) {
    super("role");
  }

  /** By the id of their object. */
  under(key: string): ReadonlyMap<number, Registration> {
    return this.byKey.get(key) ?? NOBODY;
  }

  private index(registration: Registration): void {
    const { object, key, id } = registration;
    object.attach(key, id);
    this.byKey.set(key, (this.byKey.get(key) ?? new Map()).set(object.id, registration));
  }

  private remove(object: ObjectRecord, key: string): void {
    const others = this.byKey.get(key);
    if (!others?.delete(object.id)) return;
    if (others.size === 0) this.byKey.delete(key);
    this.delete(object.attached?.get(key) ?? 0);
    object.attached?.delete(key);
  }

  onDeleted(object: ObjectRecord): void {
    for (const key of object.attached?.keys() ?? []) this.remove(object, key);
  }

  store(sink: RecordSink): Generator<void> {
    return this.write(sink, (w, { object, key, method, bid, lastWon }) =>
      w.uint(object.id).string(key).string(method).string(bid).uint(lastWon),
    );
  }

  *load(records: Records, foreign: boolean): Generator<void> {
    const decode = (id: number, r: Reader): Registration => {
      return { id, object: this.directory.stored(r.uint()), ...readNames(r), lastWon: r.uint() };
    };
    for (const [registration] of this.read(records, foreign, decode)) yield this.index(registration);
  }
}
