import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, type Stats, statSync } from "node:fs";
import { join } from "node:path";
import { IdpsError } from "../errors.js";
import { KiB } from "../limits.js";
import { decodeText, printable } from "../text.js";
import type { LoadedConfig } from "./load.js";
import { shellWord, systemCode, systemReason } from "./wording.js";

/** The cluster key seals frames between kernels. The client key only lets a program connect to one. */
export type KeyKind = "cluster" | "client";

const KEY_BYTES = 32;

export function keyPath(loaded: Pick<LoadedConfig, "dir">, kind: KeyKind): string {
  return join(loaded.dir, `${kind}.key`);
}

export function hasKey(loaded: LoadedConfig, kind: KeyKind): boolean {
  return existsSync(keyPath(loaded, kind));
}

export function newKeyText(): string {
  return `${randomBytes(KEY_BYTES).toString("hex")}\n`;
}

export function readKey(loaded: LoadedConfig, kind: KeyKind): Buffer {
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
  const key = bytes && decodeKey(bytes);
  if (!key) throw refuse(`is not a key: it must hold ${KEY_BYTES * 2} hex digits and nothing else. ${copy}`);
  if (process.platform !== "win32" && (stats.mode & 0o066) !== 0) {
    throw refuse(`is open to other users. Run: chmod 600 ${shellWord(path)}`);
  }
  return key;
}

function decodeKey(bytes: Buffer): Buffer | undefined {
  try {
    const hex = decodeText(bytes, "key").trim();
    return hex.length === KEY_BYTES * 2 && /^[0-9a-f]+$/i.test(hex) ? Buffer.from(hex, "hex") : undefined;
  } catch {
    return undefined;
  }
}
