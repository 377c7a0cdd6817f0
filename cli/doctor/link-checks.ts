// Finds loss, delay and blocked frames between hosts, from the probes that each one heard.
import { type ClusterConfig, LAN_NAMES, type LanName } from "../../core/cluster.js";
import { FULL_ROUNDS, ROUNDS } from "../../lan/health/prober.js";
import type { Examination } from "./examine.js";
import { answered, type Finding, listed } from "./finding.js";

const NOTABLE_LOSS = 0.05;
const HEAVY_LOSS = 0.25;
const PAIRS_SHOWN = 6;

/** One direction on one LAN. Each loss is a share of the probes of that kind. */
export interface LinkMeasure {
  readonly lan: LanName;
  readonly from: string;
  readonly to: string;
  readonly loss: number;
  readonly fullSizeLoss: number;
  /** Null in unicast mode. */
  readonly groupLoss: number | null;
  readonly roundTripMs: number | null;
}

/** Only pairs that can read each other's probes: a wrong key must not look like a cut cable. */
export function measures(examination: Examination): LinkMeasure[] {
  const results = answered(examination);
  return results.flatMap(({ host, report }) =>
    report.heard.flatMap(({ from, lan, small, full, group, roundTripMs }) => {
      const sender = results.find((result) => result.host.id === from);
      if (!sender?.report.probed.includes(host.id) || sender.report.keyPrints.cluster !== report.keyPrints.cluster)
        return [];
      const hasGroups = report.settings.mode !== "unicast" && report.settings.mode === sender.report.settings.mode;
      return {
        lan: LAN_NAMES[lan] as LanName,
        from: sender.host.name,
        to: host.name,
        loss: (ROUNDS - small) / ROUNDS,
        fullSizeLoss: (FULL_ROUNDS - full) / FULL_ROUNDS,
        groupLoss: hasGroups ? (ROUNDS - group) / ROUNDS : null,
        roundTripMs: roundTripMs === null ? null : Math.round(roundTripMs * 100) / 100,
      };
    }),
  );
}

export const percent = (share: number): string => `${Math.round(share * 100)}%`;

/** The host that all the bad links have in common, if there is just one; otherwise all that they touch. */
function suspects(bad: readonly LinkMeasure[]): string[] {
  const touched = [...new Set(bad.flatMap(({ from, to }) => [from, to]))];
  const common = touched.filter((name) => bad.every(({ from, to }) => from === name || to === name));
  return common.length === 1 ? common : touched.sort();
}

function pairs(bad: readonly LinkMeasure[]): string {
  const phrases = bad.flatMap(({ from, to }) => {
    if (!bad.some((back) => back.from === to && back.to === from)) return `from ${from} to ${to}`;
    return from < to ? `between ${from} and ${to}` : [];
  });
  const more = phrases.length - PAIRS_SHOWN;
  return phrases.sort().slice(0, PAIRS_SHOWN).join(", ") + (more > 0 ? ` and on ${more} more links` : "");
}

export function* linkFindings(config: ClusterConfig, links: readonly LinkMeasure[]): Generator<Finding> {
  for (const [index, { port, group }] of config.lans.entries()) {
    const lan = LAN_NAMES[index];
    const ports = listed([...new Set(config.hosts.map(({ addresses }) => String(addresses[index]?.port)))]);
    function* findingFor(
      level: Finding["level"],
      check: Finding["check"],
      isBad: (link: LinkMeasure) => boolean,
      what: (bad: LinkMeasure[]) => string,
      mend: (hosts: string) => string,
    ): Generator<Finding> {
      const bad = links.filter((link) => link.lan === lan && isBad(link));
      if (bad.length === 0) return;
      const hosts = suspects(bad);
      yield { level, check, hosts, lan, problem: `LAN ${lan} ${what(bad)} ${pairs(bad)}.`, mend: mend(listed(hosts)) };
    }
    const losing = (bad: LinkMeasure[]) => `loses up to ${percent(Math.max(...bad.map(({ loss }) => loss)))} of frames`;
    const checkCables = (hosts: string) =>
      `Check the cable, the duplex setting and the error counts (ip -s link) of ${hosts}, and the load on the switch.`;

    yield* findingFor(
      "fault",
      "link",
      ({ loss }) => loss === 1,
      () => "carries no unicast",
      (hosts) => `Check the cable and the switch port of ${hosts}, and that the firewall there lets in UDP ${ports}.`,
    );
    // Beside heavy loss of small frames, the loss of others has no cause of its own.
    yield* findingFor(
      "fault",
      "mtu",
      ({ loss, fullSizeLoss }) => loss < 0.5 && fullSizeLoss >= 0.9,
      () => `passes small frames, but drops full-size ones (${config.mtu} bytes)`,
      (hosts) =>
        `Raise the MTU of the interface and switch port of ${hosts} to ${config.mtu}, or lower mtu on all hosts.`,
    );
    yield* findingFor(
      "fault",
      "broadcast",
      ({ loss, groupLoss }) => loss < 0.5 && (groupLoss ?? 0) >= 0.75,
      () => `passes unicast, but blocks ${config.mode === "unicast" ? "group frames" : config.mode}`,
      (hosts) =>
        `Let UDP ${port} through the firewall of ${hosts}, and check ${
          config.mode === "multicast"
            ? `that the switch passes ${group} (IGMP snooping needs a querier)`
            : "the netmasks and the switch's storm control"
        }. Or set mode = "unicast" on all hosts.`,
    );
    yield* findingFor("fault", "loss", ({ loss }) => loss >= HEAVY_LOSS && loss < 1, losing, checkCables);
    yield* findingFor("warning", "loss", ({ loss }) => loss >= NOTABLE_LOSS && loss < HEAVY_LOSS, losing, checkCables);
    yield* findingFor(
      "warning",
      "delay",
      ({ roundTripMs }) => (roundTripMs ?? 0) > config.timing.electionMs / 4,
      (bad) => `takes up to ${Math.round(Math.max(...bad.map((link) => link.roundTripMs ?? 0)))} ms for a round trip`,
      (hosts) => `Look for a slow link or a busy processor at ${hosts}. Only timing = "relaxed" bears long delays.`,
    );
  }
}
