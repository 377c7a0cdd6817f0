// How a deployed type is written in the log and in checkpoints, and when a deploy changes its version.
import type { Reader, Writer } from "../../core/bytes.js";
import type { TypeInfo } from "../runner-messages.js";

export const versionOf = (info: TypeInfo): number => info.version ?? 1;

export const migrates = (types: readonly TypeInfo[], deployed: TypeInfo): boolean =>
  types.some((info) => info.name === deployed.name && versionOf(info) !== versionOf(deployed));

export function writeTypeInfo(w: Writer, info: TypeInfo): Writer {
  return w.string(info.name).string(info.className).uint(info.replicas).uint(info.validCount);
}

export function readTypeInfo(r: Reader): TypeInfo {
  return { name: r.string(), className: r.string(), replicas: r.uint(), validCount: r.uint() };
}

export const hasTraits = ({ version, hosts }: TypeInfo): boolean => version !== undefined || hosts !== undefined;

/** What a type may declare beyond its counts. It follows the list of types, so a record may end without it. */
export function writeTraits(w: Writer, types: readonly TypeInfo[]): Writer {
  for (const { version = 0, canMigrate = false, hosts = [] } of types)
    w.uint(version)
      .bool(canMigrate)
      .list(hosts, (name) => w.string(name));
  return w;
}

export function readTraits(r: Reader, types: readonly TypeInfo[]): TypeInfo[] {
  if (!r.more) return [...types];
  return types.map((info) => {
    const [version, canMigrate, hosts] = [r.uint(), r.bool(), r.list(() => r.string())];
    return { ...info, ...(version > 0 && { version, canMigrate }), ...(hosts.length > 0 && { hosts }) };
  });
}
