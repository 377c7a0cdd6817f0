// How a call's result is written and read: a value, an error that the method threw, or a failure of idps.
import { types } from "node:util";
import { type ErrorCode, IdpsError, Malformed, ObjectError, type Outcome } from "../core/errors.js";
import {
  decodeList,
  decodeValue,
  defineField,
  encodeList,
  encodeValue,
  ownRealm,
  type Realm,
} from "../core/values/index.js";

// A result is a tag byte, then: the value | [name, message, field name, field value, …] | [code, outcome, message].
const Tag = { value: 0, thrown: 1, failure: 2 } as const;

const OUTCOMES: readonly unknown[] = ["not-run", "unknown", "ran"] satisfies Outcome[];
/** A stack differs from host to host, and `outcome` is ours to state. */
const NOT_FIELDS = new Set(["name", "message", "stack", "outcome"]);
const MAX_MESSAGE_CHARS = 65_536;

/** Where a result's values and errors are made. */
export interface ResultRealm extends Realm {
  readonly IdpsError: new (code: ErrorCode, message: string, outcome: Outcome) => Error;
  readonly ObjectError: new (message: string) => Error;
}

const here: ResultRealm = { ...ownRealm, IdpsError, ObjectError };

function tagged(tag: number, bytes: Buffer): Buffer {
  bytes[0] = tag;
  return bytes;
}

const NOTHING = tagged(Tag.value, encodeValue(undefined, "result", 1));

export function valueResult(value: unknown): Buffer {
  return value === undefined ? NOTHING : tagged(Tag.value, encodeValue(value, "result", 1));
}

export function failureResult(code: ErrorCode, outcome: Outcome, message: string): Buffer {
  return tagged(Tag.failure, encodeList([code, outcome, message.slice(0, MAX_MESSAGE_CHARS)], "failure", 1));
}

/** User code can throw anything, including things that throw when looked at. */
export function attempt<T>(read: () => T, otherwise: T): T {
  try {
    return read();
  } catch {
    return otherwise;
  }
}

/** Never throws: fields that cannot be encoded are left out. */
export function thrownResult(thrown: unknown): Buffer {
  const source = (typeof thrown === "object" && thrown !== null ? thrown : {}) as Record<string, unknown>;
  const text = (key: string): string | undefined => {
    const value = attempt(() => source[key], undefined);
    return typeof value === "string" ? value : undefined;
  };
  const message = text("message") ?? attempt(() => (source === thrown ? JSON.stringify(thrown) : String(thrown)), "");
  const items: unknown[] = [text("name") ?? "Error", message ?? ""].map((part) => part.slice(0, MAX_MESSAGE_CHARS));
  const bare = encodeList(items, "error", 1);

  const add = (key: string, read: () => unknown): void => {
    attempt(() => {
      const value = read();
      encodeValue(value, key);
      items.push(key, value);
    }, undefined);
  };
  const isError = types.isNativeError(thrown);
  if (!isError) add("value", () => thrown);
  if (isError || attempt(() => !Array.isArray(source) && !ArrayBuffer.isView(source), false)) {
    for (const key of attempt(() => Object.getOwnPropertyNames(source), [])) {
      if (!NOT_FIELDS.has(key)) add(key, () => source[key]);
    }
  }
  return tagged(
    Tag.thrown,
    attempt(() => encodeList(items, "error", 1), bare),
  );
}

function readError(bytes: Uint8Array, realm: ResultRealm): Error {
  if (bytes[0] !== Tag.thrown && bytes[0] !== Tag.failure) throw new Malformed("unknown kind of result");
  const items = decodeList(bytes, realm, 1);
  const text = (index: number): string => {
    const item = items[index];
    if (typeof item !== "string") throw new Malformed("an error lacks a part");
    return item;
  };
  if (bytes[0] === Tag.failure) {
    if (!OUTCOMES.includes(items[1])) throw new Malformed("unknown outcome");
    return new realm.IdpsError(text(0) as ErrorCode, text(2), items[1] as Outcome);
  }
  const error = new realm.ObjectError(text(1));
  Object.defineProperty(error, "name", { value: text(0), writable: true, configurable: true });
  for (let i = 2; i < items.length; i += 2) {
    if (!NOT_FIELDS.has(text(i))) defineField(error, text(i), items[i + 1]);
  }
  return error;
}

/** Returns what the method returned, or throws: ObjectError for what it threw, IdpsError for a failure of idps. */
export function readResult(bytes: Uint8Array, realm: ResultRealm = here): unknown {
  if (bytes[0] === Tag.value) return decodeValue(bytes, realm, 1);
  throw readError(bytes, realm);
}

/** What a request gave, or why it failed. */
export type Ended =
  { readonly value: unknown; readonly error?: never } | { readonly value?: never; readonly error: Error };

export function endingOf(result: Uint8Array): Ended {
  try {
    return { value: readResult(result) };
  } catch (error) {
    return { error: error as Error };
  }
}

/** The error that a result stands for, if it does. */
export function failureOf(result: Uint8Array): Error | undefined {
  return result[0] === Tag.value ? undefined : endingOf(result).error;
}
