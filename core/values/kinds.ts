// Tells which kind of container a value is, and refuses those that would not come back the same.
import { types } from "node:util";
import { BadValue, propertyStep } from "./bad-value.js";

export type ValueKind = "object" | "bareObject" | "array" | "map" | "set" | "date" | "bytes";

const { getPrototypeOf, getOwnPropertyNames, getOwnPropertySymbols, hasOwn } = Object;
const lookupGetter = Reflect.get(Object.prototype, "__lookupGetter__") as (this: object, key: string) => unknown;

// Built-in prototypes are told by their shape, not their identity, because every realm has its own.
const BUILT_INS: readonly { kind: ValueKind; ownMember: string; is: (value: object) => boolean }[] = [
  { kind: "array", ownMember: "copyWithin", is: Array.isArray },
  { kind: "map", ownMember: "get", is: types.isMap },
  { kind: "set", ownMember: "add", is: types.isSet },
  { kind: "date", ownMember: "getTime", is: types.isDate },
];

function isRoot(prototype: object | null): boolean {
  return prototype !== null && getPrototypeOf(prototype) === null && hasOwn(prototype, "isPrototypeOf");
}

let lastRoot: object = Object.prototype;
let lastArrayPrototype: object = Array.prototype;

/** What a value of any realm is. Throws BadValue for instances of other classes, subclasses included. */
export function kindOf(value: object): ValueKind {
  const prototype: object | null = getPrototypeOf(value);
  if (prototype === lastRoot) return "object";
  if (prototype === lastArrayPrototype && Array.isArray(value)) return "array";
  if (prototype === null) return "bareObject";
  if (isRoot(prototype)) {
    lastRoot = prototype;
    return "object";
  }
  if (isRoot(getPrototypeOf(prototype))) {
    for (const { kind, ownMember, is } of BUILT_INS) {
      if (!hasOwn(prototype, ownMember) || !is(value)) continue;
      if (kind === "array") lastArrayPrototype = prototype;
      return kind;
    }
  }
  if (types.isUint8Array(value) && (hasOwn(prototype, "BYTES_PER_ELEMENT") || Buffer.isBuffer(value))) return "bytes";
  const name: unknown = hasOwn(prototype, "constructor") ? prototype.constructor?.name : undefined;
  throw BadValue.unsupported(typeof name === "string" && name ? `an instance of ${name}` : "an instance of a class");
}

function refuseProperty(value: object, key: string, what: string): never {
  throw BadValue.at(BadValue.unsupported(what), value, propertyStep(key));
}

function refuseSymbolKeys(value: object): void {
  const symbol = getOwnPropertySymbols(value)[0];
  if (symbol) throw BadValue.at(BadValue.unsupported("a property with a symbol key"), value, `[${String(symbol)}]`);
}

/** A plain object's keys, once it is sure that they are all that it has. */
export function keysOf(value: object): string[] {
  const keys = Object.keys(value);
  const names = getOwnPropertyNames(value);
  if (names.length !== keys.length) {
    const enumerable = new Set(keys);
    refuseProperty(value, names.find((name) => !enumerable.has(name)) ?? "", "a property that is not enumerable");
  }
  refuseSymbolKeys(value);
  return keys;
}

/** For a Map, Set or Date, or an array that has no holes. */
export function refuseExtraProperties(value: object, elements: number): void {
  // Object.keys would make a string of every index.
  if (Object.values(value).length !== elements) {
    refuseProperty(value, Object.keys(value)[elements] ?? "", "an extra property on an array, Map, Set or Date");
  }
  refuseSymbolKeys(value);
}

export function isGetter(value: object, key: string): boolean {
  return lookupGetter.call(value, key) !== undefined;
}
