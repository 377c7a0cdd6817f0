// Checks the tables, lists and names that a user gives, and says how to mend them.

import { badInput, IdpsError } from "../core/errors.js";
import { nearest, quote } from "../core/text.js";

const SHOWN_NAMES = 24;

export function showNames(names: readonly string[]): string {
  const more = names.length > SHOWN_NAMES ? ", …" : "";
  return `[${names.slice(0, SHOWN_NAMES).map(quote).join(", ")}${more}]`;
}

function show(value: unknown): string {
  if (typeof value === "string") return `the text ${quote(value)}`;
  if (Array.isArray(value)) return value.length === 0 ? "an empty list" : `a list of ${value.length}`;
  if (typeof value !== "object" || value === null) return String(value);
  return value instanceof Date ? "a date" : value instanceof Map ? "a Map" : "a table";
}

export function wrong(subject: string, wanted: string, value: unknown): IdpsError {
  if (value === undefined) return badInput(`${subject} is missing. Add it: ${wanted}.`);
  return badInput(`${subject} must be ${wanted}, not ${show(value)}.`);
}

export function entriesOf(value: unknown, subject: string, wanted: string): [string, unknown][] {
  if (Object.prototype.toString.call(value) !== "[object Object]") throw wrong(subject, wanted, value);
  return Object.entries(value as object);
}

export function itemsOf(value: unknown, subject: string, wanted: string): readonly unknown[] {
  if (!Array.isArray(value)) throw wrong(subject, wanted, value);
  return value;
}

/** Keeps the key, so that whoever has the file's text can say where it stands. */
export class UnknownKey extends IdpsError {
  constructor(
    readonly key: string,
    advice: string,
  ) {
    super("BAD_INPUT", `unknown key ${quote(key)}. ${advice}`);
  }
}

/** The top of a file, which may have these keys and no others. */
export function fieldsOf(value: unknown, keys: readonly string[], subject: string): Map<string, unknown> {
  const fields = new Map(entriesOf(value, subject, `a table with the key ${quote(keys[0] as string)}`));
  for (const key of fields.keys()) {
    if (keys.includes(key)) continue;
    const guess = nearest(key, keys);
    const advice = guess ? `Did you mean ${quote(guess)}?` : `The keys of ${subject} are ${keys.join(", ")}.`;
    throw new UnknownKey(key, advice);
  }
  return fields;
}

/** Keys are always text, so the host "1" may be written 1 in a list. Accents count alike however they are encoded. */
export function nameOf(value: unknown, subject: string): string {
  if (Number.isSafeInteger(value)) return String(value);
  if (typeof value !== "string" || value.trim() === "") throw wrong(subject, "a name in quotes", value);
  return value.normalize();
}

/** Numbers names in the order given, and explains a name that is not among them. */
export class NameIndex {
  private readonly indices = new Map<unknown, number>();

  constructor(
    readonly names: readonly string[],
    private readonly kind = "host",
  ) {
    for (const [index, name] of names.entries()) {
      const key = nameOf(name, `each ${kind}`);
      if (this.indices.has(key)) throw badInput(`${quote(name)} is there twice. Give each ${kind} a name of its own.`);
      this.indices.set(key, index);
    }
  }

  indexOf(value: unknown, where: string): number {
    const index = this.indices.get(value) ?? this.indices.get(nameOf(value, `each ${this.kind} in ${where}`));
    if (index !== undefined) return index;
    const guess = nearest(String(value), this.names);
    const advice = guess ? `Did you mean ${quote(guess)}?` : `Use one of ${showNames(this.names)}.`;
    throw badInput(`${where} names ${quote(String(value))}, which is no ${this.kind}. ${advice}`);
  }

  /** In ascending order. */
  setOf(value: unknown, where: string): number[] {
    const items = itemsOf(value, where, `a list of names such as ["a", "b"]`);
    const indices = items.map((item) => this.indexOf(item, where)).sort((x, y) => x - y);
    const twice = indices.find((index, at) => index === indices[at - 1]);
    if (twice === undefined) return indices;
    throw badInput(`${where} names ${quote(this.names[twice] as string)} twice. Name each ${this.kind} once.`);
  }
}
