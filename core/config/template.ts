// The text of a new cluster.toml.
import {
  type Durability,
  defaultFailureNotices,
  type HostConfig,
  LAN_NAMES,
  type LanConfig,
  type Mode,
  TIMINGS,
} from "../cluster.js";
import { formatAddress } from "./rules.js";
import { DEFAULT_LIMITS, defaultLeaseMs } from "./schema.js";

interface NewCluster {
  readonly id: string;
  readonly mode: Mode;
  readonly durability: Durability;
  readonly timing: keyof typeof TIMINGS;
  readonly mtu: number;
  readonly lans: readonly LanConfig[];
  readonly hosts: readonly HostConfig[];
}

/** JSON's escapes are TOML's too, but for DEL and lone surrogates. */
const toml = (text: string) => JSON.stringify(text.toWellFormed()).replaceAll("\x7f", "\\u007f");

export function renderHost(host: HostConfig): string {
  return `[[hosts]]
id = ${host.id}
name = ${toml(host.name)}
addresses = [${host.addresses.map((address) => toml(formatAddress(address))).join(", ")}]
role = ${toml(host.role)}
${host.added ? "added = true\n" : ""}`;
}

function renderLan(lan: LanConfig, index: number): string {
  return `[[lans]] # LAN ${LAN_NAMES[index]}
port = ${lan.port}
group = ${toml(lan.group)}
`;
}

function renderNotices(hosts: readonly HostConfig[]): string {
  const rule = `# How many hosts must accuse a host before it stops itself.
# Left out: a majority of the voters, and at least 2.`;
  if (hosts.length < 3) return `${rule} With fewer than 3 hosts, failure_notices cannot be set.\n`;
  const voters = hosts.filter(({ role }) => role === "voter").length;
  return `${rule} For the hosts that founded the cluster:\n# failure_notices = ${defaultFailureNotices(voters)}\n`;
}

export function renderCluster(cluster: NewCluster): string {
  return `# An idps cluster. Every host and client has a copy of this file. It holds no secret.

# Tells this cluster's frames from another's. Never change it.
id = ${toml(cluster.id)}

# "broadcast" and "multicast" send a frame once on each LAN.
# "unicast" sends it once to each host, and works across routers.
mode = ${toml(cluster.mode)}

# "disk": an acknowledged call survives power loss on all hosts. "memory" is faster and gives that up.
durability = ${toml(cluster.durability)}

# "fast" notices a dead host sooner. "relaxed" suits busy or virtual machines.
timing = ${toml(cluster.timing)}

# The largest IP packet that every LAN carries.
mtu = ${cluster.mtu}

${renderNotices(cluster.hosts)}
# How long one call may compute, how much memory one host's objects may take,
# and how long a silent client keeps its session, and its locks. The last default follows timing.
# call_limit_ms = ${DEFAULT_LIMITS.call_limit_ms}
# object_memory_mib = ${DEFAULT_LIMITS.object_memory_mib}
# session_ms = ${DEFAULT_LIMITS.session_ms}
# lease_ms = ${defaultLeaseMs(TIMINGS[cluster.timing])}

# Where broadcast and multicast frames go. Broadcasts use the address that the interface's
# netmask gives, unless the LAN names another: broadcast = "10.0.1.255".
${cluster.lans.map(renderLan).join("\n")}
# One address for each LAN. Kernels use its port for UDP, clients the same port for TCP.
# A "voter" counts towards a quorum and an "observer" does not; both run objects.
# Once the cluster has run, change this list only with \`idps host add\` and \`idps host remove\`.
${cluster.hosts.map(renderHost).join("\n")}`;
}
