// The deployed types and every object. It changes only by delivered messages, so it is the same on every host.

import { ownCopy, Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { KiB, MAX_KEY_BYTES, MiB } from "../../core/limits.js";
import { mix } from "../../core/random.js";
import { Request, Space } from "../../locks/table/model.js";
import { known } from "../../locks/table/records.js";
import { LockTable } from "../../locks/table/table.js";
import { isDeletion } from "../call-format.js";
import { CLASS_MARK, typesOfClass, unmarked, whyAmbiguous } from "../class-names.js";
import { failureResult } from "../result.js";
import type { TypeInfo } from "../runner-messages.js";
import { Owners } from "../transactions/owners.js";
import { Addresses } from "./addresses.js";
import type { Feature } from "./feature.js";
import {
  Call,
  type Caller,
  CallProgress,
  type Code,
  type DeployedType,
  type Envelope,
  NO_PLACEMENT,
  ObjectRecord,
  type OwnerRecord,
  type Placement,
  weightOf,
} from "./object-record.js";
import type { Clients, DirectoryObserver } from "./observer.js";
import { PendingOperations } from "./pending.js";
import { place, type Roster } from "./placement.js";
import { migrates } from "./type-records.js";

/** An object takes no more calls while this much of them waits to be run or saved. */
const MAX_JOURNAL_WEIGHT = 128 * MiB;
/** A state up to this size is saved in every round in which it was called. */
const SMALL_STATE_BYTES = 64 * KiB;

/** A deploy that is migrating objects. It holds their locks until it ends. */
export interface Migration {
  readonly id: number;
  readonly code: number;
  readonly types: readonly TypeInfo[];
  readonly owner: OwnerRecord;
}

/** What is put off to the end of a command: a call has ceased to emit, or a pending operation's call has its result. */
export type Deferred = { readonly emitted: Call } | { readonly caller: Caller; readonly result: Buffer };

export class Directory {
  nextId = 1;
  /** Of the message that is being applied. */
  position = 0;
  nowMs = 0;
  /** How far the time has been set back, all told. */
  tokenLeadMs = 0;
  /** Goes into the seeds of new objects, so that no two clusters draw the same numbers. */
  salt = 0;
  readonly codes = new Map<number, Code>();
  readonly types = new Map<string, DeployedType>();
  /** In the order of their ids. */
  readonly objects = new Map<number, ObjectRecord>();
  readonly locks = new LockTable();
  readonly owners = new Owners();
  readonly features: Feature[] = [];
  readonly pending = new PendingOperations();
  migration: Migration | undefined;
  readonly deferred: Deferred[] = [];
  /** Objects with a journal. */
  readonly unsaved = new Set<ObjectRecord>();
  /** Objects that the next round will save. */
  readonly due = new Set<ObjectRecord>();
  readonly saving = new Set<ObjectRecord>();
  /** Changed since the last checkpoint. */
  dirty: ObjectRecord[] = [];
  /** Calls that the last checkpoint has and the journals no longer do. */
  dropped: Call[] = [];
  /** The weight of all calls since this host started: the pace for rounds. */
  weightTaken = 0;
  roster: Roster = { present: [], away: [], names: new Map() };
  private readonly addresses = new Addresses();
  /** Goes up whenever placements or valid counts may have changed. */
  epoch = 0;

  constructor(
    readonly observer: DirectoryObserver,
    readonly clients: Clients,
  ) {}

  /** The time that tokens start from. Unlike `nowMs` it never goes back. */
  get tokenMs(): number {
    return this.nowMs + this.tokenLeadMs;
  }

  get typeInfos(): TypeInfo[] {
    return [...this.types.values()].map(({ info }) => info);
  }

  /** After all clocks were ahead. Tokens go on from where they are. */
  setTimeBack(nowMs: number): void {
    if (nowMs >= this.nowMs) return;
    this.tokenLeadMs += this.nowMs - nowMs;
    this.nowMs = nowMs;
    for (const feature of this.features) feature.onTimeSetBack?.(nowMs);
  }

  setRoster(roster: Roster): void {
    this.roster = roster;
    this.forgetPlacements();
  }

  private forgetPlacements(): void {
    this.epoch++;
    this.observer.onPlacement();
  }

  placementOf(object: ObjectRecord): Placement {
    if (object.placement.epoch !== this.epoch) object.placement = place(object, this.roster, this.epoch);
    return object.placement;
  }

  addCode(source: Buffer): number {
    const id = this.nextId++;
    this.codes.set(id, { id, deployedMs: this.nowMs, source: ownCopy(source) });
    return id;
  }

  /** Every call after this position runs the new code, on every replica. */
  switchTypes(code: number, types: readonly TypeInfo[]): void {
    for (const info of types) {
      const old = this.types.get(info.name);
      if (old) Object.assign(old, { info, code });
      else this.types.set(info.name, { info, code });
    }
    this.forgetPlacements();
  }

  add(object: ObjectRecord): void {
    this.objects.set(object.id, object);
    this.addresses.add(object);
  }

  /** For one with no state and no calls. */
  remove(object: ObjectRecord): void {
    this.objects.delete(object.id);
    this.addresses.delete(object);
    this.touch(object);
    this.observer.onRemoved(object);
  }

  /** The object that a record names. */
  stored(id: number): ObjectRecord {
    return known(this.objects.get(id), "an object");
  }

  find(type: string, key: string): ObjectRecord | undefined {
    return this.addresses.named(this.typeNamed(type)?.info.name ?? type, key);
  }

  /** Reads the address at the reader, and gives its object, made on first use, or the failure to answer with. */
  resolve(reader: Reader, end: number): ObjectRecord | Buffer {
    const start = reader.offset;
    reader.skip(reader.uint());
    const keyBytes = reader.uint();
    reader.skip(keyBytes);
    if (reader.offset > end || keyBytes > MAX_KEY_BYTES) throw new Malformed("bad address");
    const found = this.addresses.at(reader.buffer, start, reader.offset);
    if (found) return found;

    const address = new Reader(reader.buffer, start);
    const name = address.string();
    const key = address.string();
    const type = this.typeNamed(name);
    if (!type) return this.unknownType(name);
    return this.addresses.named(type.info.name, key) ?? this.create(type, key);
  }

  /** An unmarked name may be a class's too: earlier releases sent those, with the "_" that esbuild puts before some. */
  typeNamed(name: string): DeployedType | undefined {
    if (name.startsWith(CLASS_MARK)) {
      const found = typesOfClass(this.types, unmarked(name));
      return found.length === 1 ? found[0] : undefined;
    }
    const byClass = (wanted: string): DeployedType | undefined =>
      [...this.types.values()].find(({ info }) => info.className === wanted);
    return this.types.get(name) ?? byClass(name) ?? (name.startsWith("_") ? byClass(name.slice(1)) : undefined);
  }

  unknownType(reference: string): Buffer {
    const name = unmarked(reference);
    const rivals = name === reference ? [] : typesOfClass(this.types, name).map(({ info }) => info.name);
    if (rivals.length > 1) return failureResult("UNKNOWN_TYPE", "not-run", whyAmbiguous(name, rivals));
    const names = [...this.types.keys()].sort().slice(0, 20).join(", ");
    const advice = `Deploy the file that exports it with "idps deploy FILE"${names && `, or use one of: ${names}`}.`;
    return failureResult(
      "UNKNOWN_TYPE",
      "not-run",
      `No type ${JSON.stringify(name.slice(0, 100))} is deployed. ${advice}`,
    );
  }

  private create(type: DeployedType, key: string): ObjectRecord {
    const id = this.nextId++;
    const seeds = { seedHigh: mix(this.salt, this.nowMs), seedLow: mix(this.salt, id) };
    const object = new ObjectRecord(id, { type: type.info.name, key, ...seeds, createdMs: this.nowMs }, type);
    this.add(object);
    // Its first call may yet be refused, and a checkpoint must have it even so.
    this.touch(object);
    // Its first call waits for the new code, or a stream of new objects would keep the upgrade from ever ending.
    const { migration, locks } = this;
    if (migration && migrates(migration.types, type.info)) {
      locks.hold(migration.owner.inTable, locks.resource(Space.object + object.name, object), "exclusive", 1, 0);
      locks.settle();
    }
    return object;
  }

  /** The failure to answer with if the object can take no more calls. */
  overload(object: ObjectRecord, slack = 1): Buffer | undefined {
    if (object.journalWeight + object.heldWeight < slack * MAX_JOURNAL_WEIGHT) return undefined;
    return failureResult(
      "OVERLOADED",
      "not-run",
      `${object.name} has too many calls waiting. Slow down and try again.`,
    );
  }

  /** Puts a call in the journal. The caller says whose it is, and then announces it. */
  enqueue(object: ObjectRecord, body: Buffer, code = object.type.code): Call {
    const call = new Call(object, object.lastCall + 1, code, this.nowMs, body);
    this.journal(call);
    this.weightTaken += weightOf(call);
    this.touch(object);
    return call;
  }

  journal(call: Call): void {
    const { object } = call;
    if (object.journal.length === 0) this.unsaved.add(object);
    object.journal.push(call);
    object.journalWeight += weightOf(call);
    if (isDeletion(call.body)) object.deletion = call;
    if (!object.due) this.weigh(object);
  }

  /** A large state is shipped only once the calls since the last time weigh a fair part of it, or one has deleted it. */
  weigh(object: ObjectRecord): void {
    const worthwhile =
      object.deletion !== undefined ||
      object.baseBytes <= SMALL_STATE_BYTES ||
      object.journalWeight * 4 >= object.baseBytes;
    this.setDue(object, worthwhile && object.lastCall > (object.save ?? object.base).call);
  }

  setDue(object: ObjectRecord, due: boolean): void {
    object.due = due;
    if (due) this.due.add(object);
    else this.due.delete(object);
  }

  setDiverged(object: ObjectRecord, diverged: boolean): void {
    if (object.diverged === diverged) return;
    object.diverged = diverged;
    object.placement = NO_PLACEMENT;
    this.touch(object);
  }

  /** Has every replica start again from the base. */
  rebuild(object: ObjectRecord): void {
    for (const host of [...this.roster.present, ...this.roster.away]) this.observer.onRebuild(object, host);
  }

  touch(object: ObjectRecord): void {
    if (object.dirty) return;
    object.dirty = true;
    this.dirty.push(object);
  }

  /** The call's progress, to be changed. */
  edit(call: Call): CallProgress {
    this.touch(call.object);
    if (call.stored === "yes") call.stored = "stale";
    call.progress ??= new CallProgress();
    return call.progress;
  }

  /** The call no longer waits for that request, or with no `counter` for any. One that is still held is dropped. */
  untie(call: Call, counter?: number): void {
    // Sorted, since a host that has restarted has them in another order.
    for (const each of counter === undefined ? [...(call.ties?.keys() ?? [])].sort((a, b) => a - b) : [counter]) {
      const tie = call.ties?.get(each);
      call.ties?.delete(each);
      if (tie instanceof Request && tie.waiting) {
        const { caller } = tie.payload as Envelope;
        this.unhold(tie.payload as Envelope);
        // It was the job of this call's offer, which nobody waits for now.
        if (caller && caller.object !== call.object.id) this.pending.delete(caller.object);
      }
      if (tie) this.locks.cancel(tie);
    }
  }

  unhold(envelope: Envelope): void {
    envelope.object.heldWeight -= weightOf(envelope);
  }

  /** Has the reply voted on in the log, because the direct way failed or may be gone. */
  want(call: Call): void {
    if (call.progress?.wanted) return;
    this.edit(call).wanted = true;
    this.observer.onWanted(call);
  }
}
