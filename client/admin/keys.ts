// Changes a key in three steps, so that hosts which are one step apart always have a key in common: all accept the next
// key, then all use it, then all refuse the old one.
import { setTimeout as sleep } from "node:timers/promises";
import { type KeyKind, type Keys, newKey, readKeys, writeKeys } from "../../core/config/keys.js";
import type { LoadedConfig } from "../../core/config/load.js";
import { badInput, IdpsError, messageOf } from "../../core/errors.js";
import { keyId } from "../../core/psk.js";
import type { KeyReport } from "../../protocol/packets.js";
import { dialWith } from "../transport/dial.js";
import { KernelLink } from "./kernel-link.js";
import { STATUS_TIMEOUT_MS, survey } from "./status.js";

const WAIT_MS = 10_000;
const POLL_MS = 250;

export interface KeyOptions {
  readonly kinds: readonly KeyKind[];
  /** How long hosts and clients get to take up the last step. */
  readonly timeoutMs?: number | undefined;
  /** Takes the step without asking the hosts. */
  readonly force?: boolean | undefined;
}

const outOfTurn = (kind: KeyKind, advice: string) => badInput(`${kind}.key is not ready for this step. ${advice}`);

// Each step leaves a file alone that has taken it already, so an interrupted one is finished by running it again.

export function addKeys(loaded: LoadedConfig, { kinds }: KeyOptions): void {
  const files = filesOf(loaded, kinds);
  for (const [kind, { old }] of files) if (old) throw outOfTurn(kind, 'Finish the last change with "idps key retire".');
  for (const [kind, { current, next }] of files) if (!next) writeKeys(loaded, kind, { current, next: newKey() });
}

export async function useKeys(loaded: LoadedConfig, options: KeyOptions): Promise<void> {
  const files = filesOf(loaded, options.kinds);
  for (const [kind, { next, old }] of files) if (!next && !old) throw outOfTurn(kind, 'Begin with "idps key add".');
  await confirm(loaded, { ...options, kinds: files.filter(([, { next }]) => next).map(([kind]) => kind) });
  for (const [kind, { current, next }] of files) if (next) writeKeys(loaded, kind, { current: next, old: current });
}

export async function retireKeys(loaded: LoadedConfig, options: KeyOptions): Promise<void> {
  const files = filesOf(loaded, options.kinds);
  for (const [kind, { next }] of files) if (next) throw outOfTurn(kind, 'Run "idps key use" first.');
  if (!files.some(([, { old }]) => old))
    throw badInput('There is no old key to retire. A change begins with "idps key add".');
  await confirm(loaded, options);
  for (const [kind, { current, old }] of files) if (old) writeKeys(loaded, kind, { current });
}

const filesOf = (loaded: LoadedConfig, kinds: readonly KeyKind[]): [KeyKind, Keys][] =>
  kinds.map((kind) => [kind, readKeys(loaded, kind)]);

async function confirm(loaded: LoadedConfig, options: KeyOptions): Promise<void> {
  const laggards = options.force ? [] : await awaitKeys(loaded, options);
  if (laggards.length === 0) return;
  const advice = "Nothing was changed. Run this again when that is mended, or go on without them with --force.";
  throw new IdpsError("REFUSED", [...laggards, advice].join("\n"));
}

/** Waits until every host has this machine's keys, and no client is on an old one. Gives a sentence for each that lags. */
export async function awaitKeys(loaded: LoadedConfig, { kinds, timeoutMs = WAIT_MS }: KeyOptions): Promise<string[]> {
  const dial = dialWith(loaded, "cluster");
  const files = filesOf(loaded, kinds);
  for (const deadlineMs = performance.now() + timeoutMs; ; await sleep(POLL_MS)) {
    const answers = await survey(dial, loaded.config.hosts);
    const asked = answers.map(async ({ host, error }) => {
      try {
        if (error) throw error;
        const link = await KernelLink.open(dial, host, STATUS_TIMEOUT_MS);
        const reports = await link.askKeys(STATUS_TIMEOUT_MS).finally(() => link.close());
        return files.flatMap(([kind, keys]) => differences(host.name, kind, keys, reports[kind]));
      } catch (failure) {
        return [`${host.name} cannot be asked. ${messageOf(failure)}`];
      }
    });
    const laggards = [...new Set((await Promise.all(asked)).flat())];
    if (laggards.length === 0 || performance.now() > deadlineMs) return laggards;
  }
}

function differences(host: string, kind: KeyKind, keys: Keys, { ids, behind }: KeyReport): string[] {
  const isSame = (["current", "next", "old"] as const).every((role) => {
    const key = keys[role];
    return ids[role] === (key && keyId(key));
  });
  if (!isSame) return [`${host} does not have this machine's ${kind}.key. Copy it there.`];
  return behind.map((ip) => `A client at ${ip} still uses the old ${kind} key. Copy ${kind}.key there.`);
}
