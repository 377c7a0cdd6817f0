// What a feature, such as topics or timers, offers the directory. Each has a folder, and a line in objects/features.ts.
import type { Reader } from "../../core/bytes.js";
import type { Request, Resource } from "../../locks/table/model.js";
import type { Call, Caller, ObjectRecord, OwnerRecord, ReplyTo } from "./object-record.js";
import type { RecordSink, Records } from "./record-map.js";

/** A feature owns its state and its records. It implements only the members that it needs. */
export interface Feature {
  /** By ObjectCommand: what hosts put in the log for it. */
  readonly commands?: Record<number, (r: Reader) => void>;
  /** By Effect: what an object asks of it without waiting. */
  readonly effects?: Record<number, (object: ObjectRecord, r: Reader) => void>;
  /** By OutputKind: what an object asks of it, and waits for. */
  readonly requests?: Record<number, (call: Call, to: ReplyTo & { caller: Caller }, r: Reader) => void>;
  /** Writes what changed since the last checkpoint. */
  store?(sink: RecordSink): Generator<void>;
  /** Comes after the objects are loaded. `foreign` records are from a backup, and in no checkpoint of this cluster yet. */
  load?(records: Records, foreign: boolean): Generator<void>;
  /** Whether it has made a call as a Caller with this id, and still wants the result. */
  awaits?(id: number): boolean;
  onResult?(caller: Caller, result: Buffer): void;
  /** A call has entered a journal. Plain calls from clients pass unannounced. */
  onAdmitted?(call: Call): void;
  onDeleted?(object: ObjectRecord): void;
  onGranted?(owner: OwnerRecord, resources: readonly Resource[]): void;
  /** A deploy has let go of an object so that a call can pass, and has asked for it `again`. */
  onGaveWay?(again: Request): void;
  /** Whatever is dated later than `nowMs` must count as of then. */
  onTimeSetBack?(nowMs: number): void;
}

export function handlerOf<T extends "commands" | "effects" | "requests">(
  features: readonly Feature[],
  table: T,
  kind: number,
): NonNullable<Feature[T]>[number] | undefined {
  for (const { [table]: handlers } of features) if (handlers?.[kind]) return handlers[kind];
  return undefined;
}
