// Loads a bundle as a kernel would, before it is deployed, and reads and checks the types that it exports.
import { IdpsError } from "../../core/errors.js";
import { MAX_HOSTS } from "../../core/limits.js";
import { CLASS_MARK, ownName } from "../class-names.js";
import { marked, prototypesOf, UNSAVED_MARK } from "../runner/calls/methods.js";
import { describeThrown, Sandbox, type UserClass } from "../runner/sandbox/sandbox.js";
import type { TypeInfo } from "../runner-messages.js";

const LOAD_LIMIT_MS = 3000;

export const badCode = (place: string, problem: string) => new IdpsError("BAD_CODE", `${place}: ${problem}`);

function classNameOf(sandbox: Sandbox, name: string, type: UserClass): string {
  // A class that is exported twice stands for one of the two types.
  if (sandbox.nameOf(type) !== name) return name;
  const own = ownName(type);
  const isShared = [...sandbox.types.values()].some((other) => other !== type && ownName(other) === own);
  return isShared || own === "" ? CLASS_MARK + own : own;
}

function describeType(fileName: string, name: string, type: UserClass, sandbox: Sandbox): TypeInfo {
  const base: object = sandbox.realm.ReplicatedObject.prototype;
  if (name === "default" || name === "") throw badCode(fileName, "the default export has no name. Give the class one.");
  const count = (key: string, most = MAX_HOSTS): number => {
    const value: unknown = Reflect.get(type, key);
    if (value === undefined) return 0;
    if (typeof value === "number" && Number.isInteger(value) && value >= 1 && value <= most) return value;
    const shown = typeof value === "string" ? JSON.stringify(value) : describeThrown(value);
    throw badCode(fileName, `${name}.${key} is ${shown}. Make it a whole number from 1 to ${most}.`);
  };
  const replicas = count("replicas");
  const validCount = count("validCount");
  if (validCount > (replicas || 3)) {
    const limit = `${name}.replicas (${replicas || "3 by default"})`;
    throw badCode(fileName, `${name}.validCount (${validCount}) is more than ${limit}. Lower one or raise the other.`);
  }
  const [unsaved] = prototypesOf(type, base).flatMap((prototype) => marked(prototype, UNSAVED_MARK));
  if (unsaved !== undefined) {
    const advice = `Keep it in this.state, or declare it as \`private ${unsaved}\`.`;
    throw badCode(fileName, `${name}'s field #${unsaved} cannot be saved, so a restart would lose it. ${advice}`);
  }
  const version = count("version", Number.MAX_SAFE_INTEGER);
  const canMigrate = typeof Reflect.get(type, "migrate") === "function";
  if (canMigrate && !version) {
    const advice = "Add `static version = 2`, and raise it at each change.";
    throw badCode(fileName, `${name}.migrate would never run. ${advice}`);
  }
  const hosts = readHosts(fileName, name, Reflect.get(type, "hosts"));
  return {
    name,
    className: classNameOf(sandbox, name, type),
    replicas,
    validCount,
    ...(version > 0 && { version, canMigrate }),
    ...(hosts && { hosts }),
  };
}

function readHosts(fileName: string, name: string, hosts: unknown): string[] | undefined {
  if (hosts === undefined) return undefined;
  if (Array.isArray(hosts) && hosts.length > 0 && hosts.every((host) => typeof host === "string"))
    return [...new Set(hosts)].map((host) => host.normalize());
  throw badCode(fileName, `${name}.hosts must be a list of host names, such as ["h1", "h2"].`);
}

/** Throws IdpsError BAD_CODE. */
export function inspectBundle(
  source: Buffer,
  fileName: string,
  limitMs = LOAD_LIMIT_MS,
  placeOf?: (frames: string) => string | undefined,
): TypeInfo[] {
  const sandbox = new Sandbox(source, 0);
  let types: TypeInfo[];
  try {
    types = sandbox.within(limitMs, () => {
      sandbox.load();
      return [...sandbox.types].map(([name, type]) => describeType(fileName, name, type, sandbox));
    });
  } catch (error) {
    if (error instanceof IdpsError) throw error;
    const timedOut = (error as NodeJS.ErrnoException | undefined)?.code === "ERR_SCRIPT_EXECUTION_TIMEOUT";
    const problem = timedOut ? `took more than ${limitMs} ms` : `threw ${describeThrown(error)}`;
    throw badCode(
      placeOf?.(sandbox.realm.framesOf(error)) ?? fileName,
      `loading it ${problem}. Code outside methods runs on every host: keep it to declarations.`,
    );
  }
  if (types.length > 0) return types;
  const example = 'import { ReplicatedObject } from "idps"; export class Counter extends ReplicatedObject { … }';
  throw badCode(fileName, `it exports no class that extends ReplicatedObject. Export one: ${example}`);
}
