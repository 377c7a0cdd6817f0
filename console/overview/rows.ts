// Turns kernels' reports into the rows of the console.
import type { ClusterStatus, HostStatus } from "../../client/admin/status.js";
import { LAN_NAMES, type LanName } from "../../core/cluster.js";
import { httpOrigin } from "../../core/config/http.js";
import type { FileConfig } from "../../core/config/index.js";
import { formatAddress } from "../../core/config/rules.js";
import type { LinkState } from "../../lan/types.js";
import type { LockUse, ResourceReport } from "../../locks/report.js";
import type { ActivityReport, HostReport, ObjectReport } from "../../protocol/admin.js";
import type { HostView, IncidentView, LinkView, LockView, ObjectView } from "./view.js";

/** How long a replica stays marked after it was outvoted. */
const OUTVOTED_MS = 30_000;

const LINK_WORDS: Readonly<Record<LinkState, string>> = {
  up: "hears",
  down: "does not hear",
  "small-frames-only": "gets only small frames from",
  "unicast-only": "has only unicast with",
};

function linkView(status: ClusterStatus, host: HostStatus, index: number): Omit<LinkView, "address"> {
  const lan = LAN_NAMES[index] as LanName;
  if (host.position === null) return { lan, state: "down", problems: [] };
  if (host.leftLans.includes(lan)) return { lan, state: "down", problems: ["left, as others find it bad"] };
  if (host.lans[lan] !== "up") return { lan, state: "down", problems: ["hears nobody"] };
  // A peer that is off the LAN altogether is its own problem, and must not colour every other host.
  const isOn = (name: string): boolean => status.hosts.some((peer) => peer.name === name && peer.lans[lan] === "up");
  const problems = status.badLinks
    .filter((link) => link.from === host.name && link.lan === lan && isOn(link.to))
    .map(({ state, to }) => `${LINK_WORDS[state]} ${to}`);
  return { lan, state: problems.length > 0 ? "impaired" : "up", problems };
}

export function hostView(
  config: FileConfig,
  status: ClusterStatus,
  host: HostStatus,
  { report, activity }: { report?: HostReport; activity?: ActivityReport } = {},
): HostView {
  const { name, state, votes, position, checksum, replicas } = host;
  const isListed = config.hosts.some(({ id }) => id === host.id);
  return {
    name,
    state,
    votes,
    position,
    checksum,
    replicas,
    lans: host.addresses.map((address, lan) => ({ ...linkView(status, host, lan), address: formatAddress(address) })),
    warnings: host.error
      ? [{ level: "fault", text: host.error }]
      : (report?.warnings ?? []).map(({ level, problem, mend }) => ({ level, text: `${problem} ${mend}` })),
    allowsFaults: isListed && activity?.allowsFaults === true,
    origin: isListed ? httpOrigin(config, host) : null,
    meter: activity ? { boot: activity.boot, calls: activity.calls, latencies: activity.latency.counts } : null,
  };
}

export function objectView(
  status: ClusterStatus,
  object: ObjectReport,
  incidents: readonly IncidentView[],
  nowMs: number,
): ObjectView {
  const wasOutvoted = (host: string): boolean =>
    status.outvoted.some((report) => report.object === object.name && report.host === host) &&
    incidents.some(({ timeMs, text }) => nowMs - timeMs < OUTVOTED_MS && text.includes(` on ${host} was outvoted`));
  const replicas = object.replicas.map(
    ({ host, away }) => ({ host, vote: away ? "away" : wasOutvoted(host) ? "outvoted" : "agrees" }) as const,
  );
  return { ...object, replicas: replicas.sort((a, b) => a.host.localeCompare(b.host)) };
}

export function lockView(lock: ResourceReport): LockView {
  const { name, kind, holders, claims, holderCount, waiterCount, claimCount } = lock;
  const who = ({ by, mode }: LockUse): string => (mode === "shared" ? `${by} (shared)` : by);
  const all = (uses: readonly LockUse[], count: number): string[] =>
    uses.map(who).concat(count > uses.length ? `${count - uses.length} more` : []);
  return { name, kind, holders: all(holders, holderCount), claims: all(claims, claimCount), waiterCount };
}
