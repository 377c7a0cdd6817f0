// One instance of a user's class, and how its state is checked, saved and restored.
import { Reader, Writer } from "../../../core/bytes.js";
import { IdpsError, Malformed } from "../../../core/errors.js";
import { MiB } from "../../../core/limits.js";
import { decodeState, defineField, encodeState } from "../../../core/values/index.js";
import { type Method, type Methods, methodsOf } from "../calls/methods.js";
import type { Sandbox, UserClass } from "../sandbox/sandbox.js";
import { CheckSchedule } from "./check-schedule.js";
import { SavedFields } from "./saved-fields.js";

// A saved state is: this byte, the check schedule, the names of deleted fields, then the saved fields.
// Version 2, which is written only if there are any, has the timers that are being cancelled after the byte.
const FORMAT_VERSION = 2;
const PART_BYTES = MiB;

export class Instance {
  readonly methods: Methods;
  private readonly fields: SavedFields;
  private readonly schedule = new CheckSchedule();
  /** How often each timer has been cancelled without the log having confirmed it. Its call may be on the way. */
  private cancelled: Map<string, number> | undefined;

  /** `self` must be fresh from its constructor. */
  constructor(
    readonly sandbox: Sandbox,
    readonly type: UserClass,
    readonly self: object,
  ) {
    this.methods = methodsOf(self, type, sandbox.realm.ReplicatedObject.prototype);
    this.fields = new SavedFields(self, Object.getPrototypeOf(sandbox.realm.object()));
  }

  /** Any method of the user's, public or not. */
  ownMethod(name: string): Method | undefined {
    const value: unknown = name in Object.prototype || name === "ctx" ? undefined : Reflect.get(this.self, name);
    return typeof value === "function" ? (value as Method) : undefined;
  }

  isCancelled(timer: string): boolean {
    return this.cancelled?.has(timer) ?? false;
  }

  noteCancelled(timer: string, change: 1 | -1): void {
    this.cancelled ??= new Map();
    const count = (this.cancelled.get(timer) ?? 0) + change;
    if (count > 0) this.cancelled.set(timer, count);
    else this.cancelled.delete(timer);
  }

  /** Throws IdpsError if a check is due and finds that the state cannot be saved. */
  afterCall(method: string, inputBytes: number): void {
    const { deployedMs } = this.sandbox;
    const { schedule, fields } = this;
    // The commonest state of all needs no walk: as many primitives as when it last passed one.
    if (schedule.flatSize > 0 && !schedule.isUnsavable && fields.flatSize() === schedule.flatSize) return;
    if (!schedule.due(method, deployedMs, inputBytes)) return;
    try {
      schedule.passed(method, deployedMs, fields.measure());
      schedule.flatSize = fields.flatSize();
    } catch (error) {
      // A call is not refused for what an earlier one left, or the call that mends the state would be refused too.
      const isBadValue = error instanceof IdpsError && error.code === "BAD_VALUE";
      if (!isBadValue || !this.schedule.mayBeEarlierFault(method, deployedMs)) throw error;
    }
  }

  /** Takes over from an instance of older code. A state that cannot be saved is handed over as it is, to be mended. */
  takeOver(old: Instance): void {
    try {
      this.restore(old.save());
    } catch (error) {
      if (!(error instanceof IdpsError)) throw error;
      Reflect.set(this.self, "state", Reflect.get(old.self, "state"));
      this.cancelled = old.cancelled;
      this.schedule.isUnsavable = true;
    }
  }

  /** Throws IdpsError if the state cannot be saved. */
  save(): Buffer[] {
    const writer = new Writer().u8(this.cancelled?.size ? FORMAT_VERSION : 1);
    if (this.cancelled?.size) writer.list([...this.cancelled], ([timer, count]) => writer.string(timer).uint(count));
    this.schedule.write(writer);
    writer.list(this.fields.removed(), (name) => writer.string(name));
    const state = encodeState(this.self, this.fields.toSave());
    const first = Math.max(0, PART_BYTES - writer.length);
    const parts = [writer.raw(state.subarray(0, first)).finish()];
    for (let at = first; at < state.length; at += PART_BYTES) parts.push(state.subarray(at, at + PART_BYTES));
    return parts;
  }

  restore(parts: readonly Buffer[]): void {
    const reader = new Reader(parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts));
    const version = reader.u8();
    if (version < 1 || version > FORMAT_VERSION)
      throw new Malformed(`it has format ${version}, not 1 or ${FORMAT_VERSION}`);
    if (version > 1) this.cancelled = new Map(reader.list(() => [reader.string(), reader.uint()]));
    this.schedule.read(reader);
    for (const name of reader.list(() => reader.string())) Reflect.deleteProperty(this.self, name);
    for (const [name, value] of decodeState(reader.rest(), this.sandbox.realm)) {
      // Assignment also works on an instance that its constructor sealed.
      if (Object.hasOwn(this.self, name)) Reflect.set(this.self, name, value);
      else defineField(this.self, name, value);
    }
  }
}
