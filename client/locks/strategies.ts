// Finds which strategy keeps a lock: ordered, quorum or ring.
import type { ClusterConfig } from "../../core/cluster.js";
import { IdpsError } from "../../core/errors.js";
import { ruleFor, rulesChecksum, type Strategy } from "../../core/lock-rules.js";
import { isMajorityOf } from "../../locks/quorum/pick.js";
import type { Connection } from "../connection/connection.js";
import type { ClientSession } from "../session/client-session.js";
import { DirectOwner } from "./direct/direct-owner.js";
import { type Holder, LockOwner } from "./lock-owner.js";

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
