// Reads and writes the files cluster.key and client.key.
import { randomBytes } from "node:crypto";
import { chownSync, existsSync, readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import { join } from "node:path";
import { IdpsError } from "../errors.js";
import { KiB } from "../limits.js";
import { decodeText, printable, shellWord, systemCode, systemReason } from "../text.js";
import { replaceFile } from "./files.js";
import type { LoadedConfig } from "./load.js";

/** The cluster key seals frames between kernels. The client key only lets a program connect to one. */
export const KEY_KINDS = ["cluster", "client"] as const;
export type KeyKind = (typeof KEY_KINDS)[number];

const KEY_BYTES = 32;
const KEY_FILE = /^([0-9a-fA-F]{64})(?:\s+(next|old) +([0-9a-fA-F]{64}))?$/;

export function keyPath(loaded: Pick<LoadedConfig, "dir">, kind: KeyKind): string {
  return join(loaded.dir, `${kind}.key`);
}

export function hasKey(loaded: LoadedConfig, kind: KeyKind): boolean {
  return existsSync(keyPath(loaded, kind));
}

export function newKey(): Buffer {
  return randomBytes(KEY_BYTES);
}

export function newKeyText(): string {
  return `${newKey().toString("hex")}\n`;
}

/** What a key's file holds. While the key is being changed there is one more, which is accepted too. */
export interface Keys {
  readonly current: Buffer;
  /** It is about to become the current one. */
  readonly next?: Buffer;
  /** It was the current one. */
  readonly old?: Buffer;
}

/** The oldest first. */
export function acceptedKeys({ old, current, next }: Keys): Buffer[] {
  return [old, current, next].filter((key) => key !== undefined);
}

export function readKey(loaded: LoadedConfig, kind: KeyKind): Buffer {
  return readKeys(loaded, kind).current;
}

/** Gives a function that reads the file anew. If it has become unreadable, as in the middle of a copy, the last keys stand. */
export function latestKeys(loaded: LoadedConfig, kind: KeyKind): () => Buffer[] {
  let keys = readKeys(loaded, kind);
  return () => {
    try {
      keys = readKeys(loaded, kind);
    } catch (error) {
      if (!(error instanceof IdpsError)) throw error;
    }
    return acceptedKeys(keys);
  };
}

export function readKeys(loaded: LoadedConfig, kind: KeyKind): Keys {
  const path = keyPath(loaded, kind);
  const refuse = (what: string) => new IdpsError("BAD_KEY", `${printable(path)} ${what}`);
  const copy = `Copy ${kind}.key from the machine where \`idps init\` ran.`;
  let stats: Stats;
  let bytes: Buffer | undefined;
  try {
    stats = statSync(path);
    if (stats.isFile() && stats.size <= KiB) bytes = readFileSync(path);
  } catch (error) {
    if (systemCode(error) === "ENOENT") throw refuse(`is missing. ${copy}`);
    throw refuse(`cannot be read: ${systemReason(error)}. It must belong to the user who runs idps.`);
  }
  const keys = bytes && decodeKeys(bytes);
  if (!keys) throw refuse(`is not a key: it must hold ${KEY_BYTES * 2} hex digits, as idps wrote them. ${copy}`);
  if (process.platform !== "win32" && (stats.mode & 0o066) !== 0) {
    throw refuse(`is open to other users. Run: chmod 600 ${shellWord(path)}`);
  }
  return keys;
}

/** Replaces the file in one step, with its owner kept, since a kernel may be reading it. */
export function writeKeys(loaded: LoadedConfig, kind: KeyKind, { current, ...others }: Keys): void {
  const path = realpathSync(keyPath(loaded, kind));
  const more = Object.entries(others).map(([role, key]) => `${role} ${key.toString("hex")}\n`);
  replaceFile(path, `${current.toString("hex")}\n${more.join("")}`, 0o600, (draft, { uid, gid }) => {
    if (statSync(draft).uid !== uid) chownSync(draft, uid, gid);
  });
}

function decodeKeys(bytes: Buffer): Keys | undefined {
  try {
    const [, current, role, other = ""] = KEY_FILE.exec(decodeText(bytes, "key").trim()) ?? [];
    if (!current) return undefined;
    return { current: Buffer.from(current, "hex"), ...(role && { [role]: Buffer.from(other, "hex") }) };
  } catch {
    return undefined;
  }
}
