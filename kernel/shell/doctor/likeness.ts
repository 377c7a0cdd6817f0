// A host's keys and settings, in the forms in which the doctor compares them with other hosts'.
import { createHmac } from "node:crypto";
import { type ClusterConfig, LAN_NAMES, TIMINGS } from "../../../core/cluster.js";
import { formatAddress } from "../../../core/config/rules.js";

/** Equal for equal keys within one examination, and of no use outside it. */
export function keyPrint(key: Buffer, exam: Buffer): string {
  return createHmac("sha256", key).update("idps key print").update(exam).digest("hex").slice(0, 16);
}

/** By meaning, so that comments, order and encoding make no difference. */
export function settingsOf(config: ClusterConfig): Record<string, string> {
  const lans = config.lans.map(({ port, group, broadcast }, lan) => [
    `LAN ${LAN_NAMES[lan]}`,
    `port ${port}, group ${group}${broadcast ? `, broadcast ${broadcast}` : ""}`,
  ]);
  const hosts = config.hosts.map(({ id, name, role, addresses }) => [
    `host ${name}`,
    `${role} ${id} at ${addresses.map(formatAddress).join(" and ")}`,
  ]);
  const locks = config.locks.map(({ match, strategy, hosts }) =>
    [match, strategy, ...hosts.toSorted((a, b) => a - b)].join(" "),
  );
  return {
    id: config.id,
    mode: config.mode,
    durability: config.durability,
    timing: config.timing.electionMs === TIMINGS.fast.electionMs ? "fast" : "relaxed",
    mtu: String(config.mtu),
    failure_notices: String(config.failureNotices ?? "not set"),
    call_limit_ms: String(config.callLimitMs),
    object_memory_mib: String(config.objectMemoryMiB),
    session_ms: String(config.sessionMs),
    lease_ms: String(config.leaseMs),
    "[[locks]]": locks.join(", ") || "not set",
    ...Object.fromEntries([...lans, ...hosts]),
  };
}
