// Decides which of an instance's own fields are saved, by comparing them with what its constructor made.
import { types } from "node:util";
import { ownCopy } from "../../../core/bytes.js";
import { IdpsError } from "../../../core/errors.js";
import { encodeState, measureState, type StateSize } from "../../../core/values/index.js";

const WATCHED_VALUES = 256;
const FLAT_PROPERTIES = 32;
const FLAT_CHARS = 65_536;

function ownValue(owner: object, name: string): unknown {
  const field = Object.getOwnPropertyDescriptor(owner, name);
  return field?.get ?? field?.value;
}

/** The first values reachable from a field that cannot be saved: enough to notice that it is being used as state. */
function sample(root: unknown, instance: object): unknown[] {
  const found = [root];
  for (const value of found) {
    if (typeof value !== "object" || value === null || value === instance || types.isProxy(value)) continue;
    const add = (count: number, parts: Iterable<unknown>): void => {
      found.push(count);
      for (const part of parts) {
        if (found.length >= WATCHED_VALUES) return;
        found.push(part);
      }
    };
    if (types.isMap(value) || types.isSet(value)) add(value.size, value.values());
    else if (Array.isArray(value) || types.isTypedArray(value)) add(value.length, value);
    else if (types.isDate(value)) found.push(value.getTime());
    else {
      const values = Object.keys(value).map((name) => ownValue(value, name));
      add(values.length, values);
    }
  }
  return found;
}

export class SavedFields {
  /** The fields other than `state`: their encoding, or a sample if they have none (functions, helpers). */
  private readonly initial = new Map<string, Buffer | unknown[]>();

  /** `plain` is the prototype of the instance's realm's plain objects. */
  constructor(
    private readonly instance: object,
    private readonly plain: unknown,
  ) {
    for (const name of Object.keys(instance)) {
      if (name === "state") continue;
      const value = ownValue(instance, name);
      this.initial.set(name, (typeof value !== "function" && this.tryEncode(name)) || sample(value, instance));
    }
  }

  private tryEncode(name: string): Buffer | undefined {
    try {
      return ownCopy(encodeState(this.instance, [name]));
    } catch (error) {
      if (error instanceof IdpsError) return undefined;
      throw error;
    }
  }

  /** Every field but those that only the constructor can make, in an order that history does not affect. */
  private candidates(): string[] {
    const names = Object.keys(this.instance);
    if (this.initial.size === 0 && names.length < 2) return names;
    return names.filter((name) => !this.isUntouched(name)).sort();
  }

  private isUntouched(name: string): boolean {
    const before = this.initial.get(name);
    if (!Array.isArray(before) || ownValue(this.instance, name) !== before[0]) return false;
    if (before.length === 1) return true;
    const now = sample(before[0], this.instance);
    // One that has changed is saved like any other if it is plain data by now; otherwise saving it says what is wrong.
    return now.length === before.length && now.every((value, i) => Object.is(value, before[i]));
  }

  /** How many properties `state` has, if it is the only field and holds only short primitives. Otherwise 0. */
  flatSize(): number {
    const instance = this.instance as Record<string, unknown>;
    for (const name in instance) if (name !== "state") return 0;
    const state = instance.state as Record<string, unknown> | null;
    if (typeof state !== "object" || state === null || Object.getPrototypeOf(state) !== this.plain) return 0;
    let count = 0;
    for (const key in state) {
      const value = state[key];
      const isShort =
        typeof value === "string" ? value.length < FLAT_CHARS : typeof value === "number" || typeof value === "boolean";
      if (!isShort || ++count > FLAT_PROPERTIES) return 0;
    }
    return count;
  }

  /** Throws IdpsError if the fields cannot be saved. */
  measure(): StateSize {
    return measureState(this.instance, this.candidates());
  }

  /** `state`, and each field that a new instance would not have as it is now. */
  toSave(): string[] {
    const names = this.candidates();
    const same = names.filter((name) => {
      const before = this.initial.get(name);
      return Buffer.isBuffer(before) && before.equals(encodeState(this.instance, [name]));
    });
    const changed = names.filter((name) => !same.includes(name));
    const parts = same.map((name) => ({ name, objects: measureState(this.instance, [name]).objects }));
    if (parts.every(({ objects }) => objects.size === 0)) return changed;

    // A field that shares an object with another is saved even if unchanged, or the two would part on a rebuild.
    const saved = measureState(this.instance, changed).objects;
    const shares = (part: (typeof parts)[number]): boolean =>
      [...part.objects.keys()].some(
        (object) => saved.has(object) || parts.some((other) => other !== part && other.objects.has(object)),
      );
    return [...changed, ...parts.filter(shares).map(({ name }) => name)].sort();
  }

  /** Fields that the constructor made and a method has deleted. */
  removed(): string[] {
    return [...this.initial.keys()].filter((name) => !Object.hasOwn(this.instance, name)).sort();
  }
}
