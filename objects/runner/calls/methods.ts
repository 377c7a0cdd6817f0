// Finds which methods of a user's class may be called from outside.
import type { UserClass } from "../sandbox/sandbox.js";

/** Static members that the bundler adds to a class, each a list of names, since the compiled code no longer tells. */
export const HIDDEN_MARK = "__idpsHidden";
export const UNSAVED_MARK = "__idpsUnsaved";

export type Method = (this: object, ...args: unknown[]) => unknown;
export type Methods = ReadonlyMap<string, Method>;

const byClass = new WeakMap<UserClass, Methods>();

/** The user's own prototypes, the most derived first. */
export function prototypesOf(type: UserClass, base: object): object[] {
  const prototypes: object[] = [];
  for (let link = type.prototype; link && link !== base; link = Object.getPrototypeOf(link)) prototypes.push(link);
  return prototypes;
}

export function marked(prototype: object, mark: string): readonly string[] {
  return Object.getOwnPropertyDescriptor(prototype.constructor, mark)?.value ?? [];
}

function methodAt(owner: object, name: string): Method | undefined {
  if (name.startsWith("_") || name === "ctx" || name === "state" || name in Object.prototype) return undefined;
  const value: unknown = Object.getOwnPropertyDescriptor(owner, name)?.value;
  return typeof value === "function" ? (value as Method) : undefined;
}

function classMethods(prototypes: readonly object[]): Methods {
  const methods = new Map<string, Method>();
  for (const prototype of prototypes.toReversed()) {
    const hidden = marked(prototype, HIDDEN_MARK);
    for (const name of Object.getOwnPropertyNames(prototype)) {
      const method = hidden.includes(name) ? undefined : methodAt(prototype, name);
      if (method) methods.set(name, method);
      else methods.delete(name);
    }
  }
  return methods;
}

/** What callers may call on an instance fresh from its constructor. `base` is ReplicatedObject's prototype. */
export function methodsOf(instance: object, type: UserClass, base: object): Methods {
  const prototypes = prototypesOf(type, base);
  const shared = byClass.get(type) ?? classMethods(prototypes);
  byClass.set(type, shared);
  let own: Map<string, Method> | undefined;
  for (const name of Object.keys(instance)) {
    const method = methodAt(instance, name);
    if (!method) continue;
    if (!shared.has(name) && prototypes.some((prototype) => marked(prototype, HIDDEN_MARK).includes(name))) continue;
    own ??= new Map(shared);
    own.set(name, method);
  }
  return own ?? shared;
}

/** Only an instance shows which of its fields are methods, so a name that its class mentions may be one. */
export function mayHaveMethod(type: UserClass, base: object, name: string): boolean {
  const prototypes = prototypesOf(type, base);
  const isField = (prototype: object): boolean =>
    !(name in type.prototype) && String(prototype.constructor).includes(`${name}=`);
  return (byClass.get(type) ?? classMethods(prototypes)).has(name) || prototypes.some(isField);
}

export const shown = (name: string): string => JSON.stringify(name.slice(0, 80));

export function noSuchMethod(type: string, what: string, name: string, methods: Methods): string {
  return `${type} has no ${what} ${shown(name)}; it has ${[...methods.keys()].sort().join(", ") || "none"}`;
}
