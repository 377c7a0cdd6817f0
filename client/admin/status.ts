// Asks every host for its report, and sums them up.
import { LAN_NAMES, type LanName } from "../../core/cluster.js";
import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import type { HostWarning } from "../../core/warning.js";
import type { LinkState } from "../../lan/types.js";
import type { HostReport, MemberReport, NewHost, OutvotedReport } from "../../protocol/admin.js";
import { type Dial, dialWith } from "../transport/dial.js";
import { reportOf } from "./kernel-link.js";

/** How long each host has to answer. */
export const STATUS_TIMEOUT_MS = 1000;
export const CHECK_HOSTS = 'Check the hosts with "idps status", then run this again.';

export interface TimeoutOption {
  readonly timeoutMs?: number | undefined;
}

/** Only the host itself can tell these, so they are null if it did not answer. */
type OwnFigures = Readonly<
  Record<"position" | "checksum" | "term" | "replicas" | "checkpoint" | "logBytes", number | null>
>;

export interface HostStatus extends NewHost, OwnFigures, Pick<HostReport, "lans" | "leftLans" | "counters"> {
  /** False for a host that the file lists and the cluster does not. Null if no host answered. */
  readonly member: boolean | null;
  readonly votes: boolean;
  readonly state: "up" | "joining" | "down" | "stopped";
  /** Why it gave no report. */
  readonly error: string | null;
  readonly warnings: readonly HostWarning[];
  /** It runs, but gives no report until its disk can be written. */
  readonly waitsForDisk: boolean;
}

interface BadLink {
  /** The host that reports it. */
  readonly from: string;
  readonly to: string;
  readonly lan: LanName;
  readonly state: LinkState;
}

export interface ClusterStatus {
  readonly sequencer: string | null;
  readonly term: number | null;
  readonly noticesNeeded: number | null;
  readonly quorums: HostReport["quorums"];
  readonly types: readonly string[];
  readonly objects: number | null;
  readonly sessions: number | null;
  readonly hosts: readonly HostStatus[];
  /** Between hosts that answered. */
  readonly badLinks: readonly BadLink[];
  /** The most that any kernel has seen since it started, and the latest cases. */
  readonly outvotedCount: number;
  readonly outvoted: readonly OutvotedReport[];
}

export interface HostAnswer {
  readonly host: NewHost;
  readonly report?: HostReport;
  readonly error?: IdpsError;
}

/** It waits for no quorum, and fails only if no host answers and one refuses the key. */
export async function clusterStatus(loaded: LoadedConfig, options: TimeoutOption = {}): Promise<ClusterStatus> {
  const dial = dialWith(loaded, "client");
  const answers = await survey(dial, loaded.config.hosts, options.timeoutMs ?? STATUS_TIMEOUT_MS);
  return summarise(answers);
}

/** A member that only the cluster knows is asked as soon as one report names it. */
export async function survey(
  dial: Dial,
  hosts: readonly NewHost[],
  timeoutMs = STATUS_TIMEOUT_MS,
): Promise<HostAnswer[]> {
  const asked = new Map<number, Promise<HostAnswer>>();
  const ask = (host: NewHost): void => {
    if (asked.has(host.id)) return;
    const onReport = (report: HostReport): HostAnswer => {
      for (const member of report.members) ask(member);
      return { host, report };
    };
    const onError = (error: unknown): HostAnswer => {
      if (error instanceof IdpsError) return { host, error };
      throw error;
    };
    asked.set(host.id, reportOf(dial, host, timeoutMs).then(onReport, onError));
  };
  for (const host of hosts) ask(host);
  let answers: HostAnswer[] = [];
  while (answers.length < asked.size) answers = await Promise.all(asked.values());
  const refusal = answers.find(({ error }) => error?.code === "BAD_KEY")?.error;
  if (refusal && !answers.some(({ report }) => report)) throw refusal;
  return answers;
}

export function summarise(answers: readonly HostAnswer[]): ClusterStatus {
  const reports = answers.flatMap(({ report }) => report ?? []);
  const [newest] = reports.toSorted((a, b) => b.term - a.term || b.position - a.position);
  const outvoted = reports.flatMap((report) => report.outvoted);
  const distinct = new Map(outvoted.map((one) => [`${one.position} ${one.host} ${one.object}`, one]));
  return {
    sequencer: sequencerOf(reports),
    term: newest?.term ?? null,
    noticesNeeded: newest?.noticesNeeded ?? null,
    quorums: newest?.quorums ?? null,
    types: newest?.types ?? [],
    objects: newest?.objects ?? null,
    sessions: newest?.sessions ?? null,
    hosts: answers.map((answer) => hostStatus(answer, reports, newest?.members)),
    badLinks: reports.flatMap((report) => badLinks(report, reports)),
    outvotedCount: Math.max(0, ...reports.map((report) => report.outvotedCount)),
    outvoted: [...distinct.values()].sort((a, b) => a.position - b.position),
  };
}

/** It has caught up and follows a sequencer that it hears. A sequencer without a quorum soon gives up its role. */
export function isReady({ state, sequencer, members }: HostReport): boolean {
  return state === "up" && members.some(({ name, alive }) => name === sequencer && alive);
}

/** A host that answered speaks for itself. One that did not is taken on the word of those that hear it. */
function sequencerOf(reports: readonly HostReport[]): string | null {
  const isCredible = ({ name, sequencer, members }: HostReport): boolean =>
    reports.some((other) => other.name === sequencer)
      ? name === sequencer
      : members.some((member) => member.name === sequencer && member.alive);
  return reports.toSorted((a, b) => b.term - a.term).find(isCredible)?.sequencer ?? null;
}

function hostStatus(
  { host, report, error }: HostAnswer,
  reports: readonly HostReport[],
  members: readonly MemberReport[] | undefined,
): HostStatus {
  const { id, name, addresses } = host;
  const member = members?.find((other) => other.id === id);
  const failed = reports.some((peer) => peer.members.some((other) => other.id === id && other.failed));
  return {
    id,
    name,
    addresses,
    role: member?.role ?? host.role,
    member: members ? member !== undefined : null,
    votes: members ? member?.votes === true : host.role === "voter",
    state: report?.state ?? (failed ? "stopped" : "down"),
    error: error?.message ?? null,
    position: report?.position ?? null,
    checksum: report?.checksum ?? null,
    term: report?.term ?? null,
    lans: report?.lans ?? Object.fromEntries(addresses.map((_, lan) => [LAN_NAMES[lan], "down"])),
    leftLans: report?.leftLans ?? [],
    replicas: report?.replicas ?? null,
    checkpoint: report?.checkpoint ?? null,
    logBytes: report?.logBytes ?? null,
    counters: report?.counters ?? {},
    warnings: report?.warnings ?? [],
    waitsForDisk: error?.code === "IO",
  };
}

function badLinks(report: HostReport, reports: readonly HostReport[]): BadLink[] {
  const peers = report.members.filter(({ id }) => reports.some((other) => other.id === id));
  return peers.flatMap(({ name, links }) =>
    LAN_NAMES.flatMap((lan) => {
      const state = links[lan];
      return state && state !== "up" ? [{ from: report.name, to: name, lan, state }] : [];
    }),
  );
}
