// What locks and transactions share: checking a request, finding its kind of lock, and asking for one more.
import type { ClusterConfig } from "../../core/cluster.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { MAX_LOCK_NAMES } from "../../core/limits.js";
import { ruleFor, rulesChecksum, type Strategy } from "../../core/lock-rules.js";
import { isMajorityOf } from "../../locks/quorum/pick.js";
import type { LockMode } from "../../locks/table/model.js";
import { checkName } from "../../objects/call-format.js";
import type { Ended } from "../../objects/result.js";
import type { Connection, WaitTerms } from "../connection/connection.js";
import { checkOptions, checkWaitOptions, type WaitOptions } from "../connection/wait-options.js";
import type { ClientSession } from "../session/client-session.js";
import type { Done } from "../session/request-queue.js";
import { DirectOwner } from "./direct/direct-owner.js";
import { type Cancel, type Holder, type LockAsk, type LockGrant, LockOwner } from "./lock-owner.js";

export interface LockOptions extends WaitOptions {
  /** Default: "exclusive". */
  readonly mode?: LockMode | undefined;
  /** How long to wait. 0 does not wait for another holder, and Infinity waits until `signal` aborts. */
  readonly timeoutMs?: number | undefined;
}

export type LockNames = string | readonly string[];

export function checkLockNames(names: LockNames): string[] {
  const list: readonly string[] = Array.isArray(names) ? names : [names];
  if (list.length === 0 || list.length > MAX_LOCK_NAMES)
    throw badInput(`Name from 1 to ${MAX_LOCK_NAMES} locks at once, not ${list.length}.`);
  for (const name of list) {
    checkName("a lock's name", name);
    if (name === "") throw badInput('A lock needs a name, such as "printer".');
  }
  return [...new Set(list)];
}

/** Gives the options with their defaults. A time-out of 0 limits the wait for others, and not that for the cluster. */
export function checkLockOptions(options: LockOptions): WaitOptions & { mode: LockMode; mayWait: boolean } {
  checkOptions(options, 'A lock\'s options must be an object, such as { mode: "shared" }.');
  const { mode = "exclusive", signal } = options;
  if (mode !== "exclusive" && mode !== "shared")
    throw badInput(`mode must be "exclusive" or "shared", not ${JSON.stringify(mode)}.`);
  const mayWait = options.timeoutMs !== 0;
  const checked = { mode, mayWait, signal, timeoutMs: mayWait ? options.timeoutMs : undefined };
  checkWaitOptions(checked);
  return checked;
}

export function lockNamed(names: readonly string[]): string {
  const shown = names.slice(0, 3).map((name) => JSON.stringify(name.slice(0, 100)));
  return `the lock on ${shown.join(", ")}${names.length > 3 ? ` and ${names.length - 3} more` : ""}`;
}

export const busyError = (names: readonly string[]): IdpsError =>
  new IdpsError("TIMEOUT", `Another holder has ${lockNamed(names)}.`);

const WITHDRAWAL_MS = 1000;

/** Asks for a lock on behalf of an owner that lives on if it fails. An outcome of "not-run" is then the cluster's word. */
export async function acquireMore(
  connection: Connection,
  owner: LockOwner,
  ask: LockAsk,
  wait: WaitTerms,
): Promise<LockGrant | false> {
  let ended: Ended | undefined;
  let listener: Done | undefined;
  let cancel: Cancel | undefined;
  try {
    return await connection.waitFor(wait, (done) => {
      listener = done;
      cancel = owner.acquire(ask, (outcome) => {
        ended = outcome;
        listener?.(outcome);
      });
    });
  } catch (error) {
    if (!cancel || ended?.error === error) throw error;
    const last = { what: wait.what, outcome: "unknown", timeoutMs: WITHDRAWAL_MS, interrupt: wait.interrupt } as const;
    const grant = await connection
      .waitFor<LockGrant | false>(last, (done) => {
        listener = done;
        if (ended) done(ended);
        else owner.withdraw();
      })
      .finally(cancel);
    if (grant) return grant;
    throw error;
  }
}

/** Throws unless all the names have one strategy, and the hosts go by the same rules as this client. */
export function strategyOf({ session, config }: Connection, names: readonly string[]): Strategy {
  const { locks, leaseMs } = config;
  const checksum = rulesChecksum(locks, leaseMs);
  const odd = session.links.all.find(({ state }) => state && state.lockRules !== checksum);
  if (odd) {
    const advice = "Give every host and client the same [[locks]] and lease_ms, and restart the kernels.";
    throw new IdpsError("BAD_CONFIG", `${odd.host.name} has other rules for locks than this client's file. ${advice}`);
  }
  const [first = "", ...others] = names;
  const { strategy } = ruleFor(locks, first);
  const other = others.find((name) => ruleFor(locks, name).strategy !== strategy);
  if (other === undefined) return strategy;
  const mixed = `${JSON.stringify(first)} is kept by "${strategy}" and ${JSON.stringify(other)} by "${ruleFor(locks, other).strategy}"`;
  throw new IdpsError("UNSUPPORTED", `One request cannot mix strategies: ${mixed}. Take them one after the other.`);
}

/** Throws unless the strategy is "ordered". `what` is plural. */
export function needOrdered(strategy: Strategy, names: readonly string[], what: string): void {
  if (strategy === "ordered") return;
  const advice = 'Use a name that no [[locks]] rule matches, or give it strategy = "ordered".';
  throw new IdpsError(
    "UNSUPPORTED",
    `${JSON.stringify(names[0])} is kept by the "${strategy}" strategy, which has no ${what}. ${advice}`,
  );
}

export function holderFor(
  session: ClientSession,
  config: ClusterConfig,
  strategy: Strategy,
  onLost: (error: IdpsError) => void,
): Holder {
  return strategy === "ordered"
    ? new LockOwner(session.lease, "lock", onLost)
    : new DirectOwner(session.direct, config.locks, onLost);
}

/** Why no quorum can be had for some of these names, if none can. */
export function missingSharers({ session, config }: Connection, names: readonly string[]): string | undefined {
  const { locks, hosts } = config;
  const isUp = (id: number): boolean => session.direct.isController(id);
  const group = names.map((name) => ruleFor(locks, name).hosts).find((sharers) => !isMajorityOf(sharers, isUp));
  const missing = hosts.filter(({ id }) => group?.includes(id) && !isUp(id)).map(({ name }) => name);
  return (
    group &&
    `it needs a majority of the hosts that share it, and ${missing.join(", ")} cannot be reached or have just restarted`
  );
}
