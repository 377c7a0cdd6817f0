// Work that the ledger carries on for someone who waits: a call to a service, a job on offer, or an upgrade.
import type { Reader, Writer } from "../../core/bytes.js";
import { known } from "../../locks/table/records.js";
import { failureResult } from "../result.js";
import type { Feature } from "./feature.js";
import { type Caller, type ReplyTo, readReplyTo, writeReplyTo } from "./object-record.js";
import { RecordMap, type RecordSink, type Records } from "./record-map.js";

const MAX_PENDING = 100_000;
const FULL = failureResult(
  "OVERLOADED",
  "not-run",
  "Too many offers and calls to services are waiting. Slow down and try again.",
);

/** When it makes calls itself, their Caller has its id where an object's would be. */
export interface PendingOperation {
  readonly kind: PendingKind;
  readonly id: number;
  readonly to: ReplyTo;
  /** The id of the timer that ends the wait. */
  readonly deadline: number;
}

/** The feature that an operation belongs to. */
export interface PendingKind {
  write(w: Writer, operation: PendingOperation): Writer;
  read(head: PendingOperation, r: Reader, foreign: boolean): PendingOperation | undefined;
  onTimer(operation: PendingOperation, timer: number): void;
  /** A call that it made has ended. */
  onReply?(operation: PendingOperation, caller: Caller, result: Buffer): void;
}

export class PendingOperations extends RecordMap<PendingOperation> implements Feature {
  /** A record names its kind by the place in this list. */
  readonly kinds: PendingKind[] = [];

  constructor() {
    super("errand");
  }

  /** The failure to answer with if there is no room for another. */
  get overload(): Buffer | undefined {
    return this.all.size < MAX_PENDING ? undefined : FULL;
  }

  awaits(id: number): boolean {
    return this.all.has(id);
  }

  store(sink: RecordSink): Generator<void> {
    return this.write(sink, (w, operation) => {
      const { kind, to, deadline } = operation;
      return kind.write(writeReplyTo(w.u8(this.kinds.indexOf(kind)), to).uint(deadline), operation);
    });
  }

  *load(records: Records, foreign: boolean): Generator<void> {
    const decode = (id: number, r: Reader): PendingOperation | undefined => {
      const kind = known(this.kinds[r.u8()], "a kind of pending operation");
      return kind.read({ kind, id, to: readReplyTo(r), deadline: r.uint() }, r, foreign);
    };
    for (const _ of this.read(records, foreign, decode)) yield;
  }
}
