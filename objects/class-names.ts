// Finds the type that a class stands for. A program knows only a class's own name, which may be shared or empty, not
// the one that it is exported under. So a class is sent as its name behind a mark, which the ledger looks up strictly.
// Unmarked names are looked up as they always were, since stored logs hold them.
import type { TypeInfo } from "./runner-messages.js";

/** Before a stored `className`, it says that the name is empty, or is also that of another class in the bundle. */
export const CLASS_MARK = "\0class\0";

interface Named {
  readonly name: unknown;
}

/** A static member may have taken the place of a class's name. */
export const ownName = ({ name }: Named): string => (typeof name === "string" ? name : "");

export const unmarked = (name: string): string => (name.startsWith(CLASS_MARK) ? name.slice(CLASS_MARK.length) : name);

/** What a request says for a type that is given by its name or by its class. */
export const typeReference = (type: string | Named): string =>
  typeof type === "function" ? CLASS_MARK + ownName(type) : (type as string);

/** The types that a class of this name may be. Only if there is exactly one can it be reached. */
export function typesOfClass<T extends { readonly info: TypeInfo; readonly code: number }>(
  types: ReadonlyMap<string, T>,
  name: string,
): T[] {
  const found: T[] = [];
  for (const type of types.values()) {
    if (type.info.name === name || unmarked(type.info.className) === name) found.push(type);
  }
  // esbuild puts "_" before the name of a class that mentions itself.
  if (found.length === 0 && name.startsWith("_")) return typesOfClass(types, name.slice(1));
  // Earlier releases gave a class's name to each further export of it, and marked nothing.
  const own = types.get(name);
  return own && found.every(({ info, code }) => info.className === name && code === own.code) ? [own] : found;
}

/** Why a class reaches no type, if it may be any of these. */
export function whyAmbiguous(name: string, types: readonly string[]): string {
  const which = name ? `A class named ${JSON.stringify(name.slice(0, 100))}` : "A class without a name";
  const [example] = types.toSorted();
  return (
    `${which} may be any of the types ${types.toSorted().slice(0, 20).join(", ")}. ` +
    `Give the type's name in its place, as in object(${JSON.stringify(example)}, key).`
  );
}
