// The planner's results and progress, as lines of text.
import { quote } from "../../core/text.js";
import type { Availability, Coterie, Network, Optimum, Plan, Processes, Progress } from "../../coterie/index.js";
import { braces, columns, count, warn } from "../common/output.js";
import { counted, downtime, percent, percentWithError } from "./figures.js";

/** What `check` finds, and prints as JSON. */
export interface CheckResult {
  readonly valid: true;
  readonly quorums: number;
  /** A listed quorum, and one that it contains. */
  readonly redundant: readonly (readonly string[])[] | null;
  readonly nd: boolean;
  readonly ndWitness: readonly string[] | null;
  readonly gnd: boolean;
  readonly gndWitness: readonly string[] | null;
}

const ALGORITHMS = { 1: "Algorithm I", 2: "Algorithm II", optimal: "the search for the best coterie" } as const;
export type Algorithm = `${keyof typeof ALGORITHMS}`;

const LISTED_QUORUMS = 40;

function quorumLines(coterie: Coterie): string[] {
  const more = coterie.length - LISTED_QUORUMS;
  const lines = coterie.slice(0, LISTED_QUORUMS).map((quorum) => `  ${braces(quorum)}`);
  return more > 0 ? [...lines, `  and ${count(more)} more, which --json lists`] : lines;
}

export function describeRule({ hosts, coterie, votes }: Network): string {
  if (coterie) return `the ${count(coterie.length)} listed`;
  const total = Object.keys(hosts).reduce((sum, host) => sum + (votes?.[host] ?? 1), 0);
  return `any ${Math.floor(total / 2) + 1} of the ${counted(total, votes ? "vote" : "host")}`;
}

function headline(network: Network): string {
  const { hosts, switches, links } = network;
  const parts = [
    counted(Object.keys(hosts).length, "host"),
    ...(switches ? [counted(Object.keys(switches).length, "switch", "switches")] : []),
    links ? counted(links.length, "link") : "each linked to every other",
  ];
  const linked = new Set(links?.flat());
  const alone = links ? Object.keys(hosts).filter((host) => !linked.has(host)) : [];
  const warning = alone.length > 0 ? ` Without a link: ${alone.join(", ")}.` : "";
  return `${parts.join(", ")}. Quorums: ${describeRule(network)}.${warning}`;
}

function figureTable(rows: readonly (readonly [string, Availability])[]): string[] {
  const cells = rows.map(([label, figure]) => [label, percentWithError(figure), downtime(figure)]);
  const lines = columns(["", "AVAILABILITY", "DOWNTIME A YEAR"], cells);
  const samples = rows[0]?.[1].samples;
  if (!samples) return lines;
  const source = `This is an estimate from ${counted(samples, "sample")}, as the network is too large to be exact.`;
  return [...lines, "", source, "The error holds with 99% confidence, and more --samples narrow it."];
}

export function availabilityReport(network: Network, figure: Availability): string[] {
  return [headline(network), "", ...figureTable([[figure.estimate ? "estimate" : "exact", figure]])];
}

export function checkReport(network: Network, { quorums, redundant, ndWitness, gndWitness }: CheckResult): string[] {
  const lines = [headline(network), "", `Valid: yes. It has ${counted(quorums, "quorum")}, and every two intersect.`];
  if (redundant) {
    const [large, small] = redundant.map(braces);
    lines.push(`  ${large} does not count, as it ${large === small ? "is listed twice" : `contains ${small}`}.`);
  }
  lines.push(`Nondominated (ND): ${ndWitness ? "no" : "yes"}.`);
  if (ndWitness) lines.push(`  ${braces(ndWitness)} meets every quorum and contains none, so it could be one too.`);
  lines.push(`Nondominated on this network (G-ND): ${gndWitness ? "no" : "yes"}.`);
  if (gndWitness) {
    lines.push(`  No quorum can gather without ${braces(gndWitness)}, which is connected, so it could be one too.`);
  }
  return ndWitness || gndWitness ? [...lines, "", "`idps coterie reassign` finds a coterie that passes both."] : lines;
}

function planNotes(network: Network, plan: Plan | Optimum): string[] {
  const notes: string[] = [];
  if ("proven" in plan) {
    const bound = plan.atMost < 1 ? `none is above ${percent(plan.atMost)}` : "how much better one could be is unknown";
    notes.push(
      plan.proven ? "No coterie is better on this network." : `This is an estimate of the best coterie: ${bound}.`,
    );
  }
  const used = new Set(plan.coterie.flat());
  const idle = Object.keys(network.hosts).filter((host) => !used.has(host));
  if (idle.length > 0) notes.push(`In no quorum: ${idle.join(", ")}.`);
  if (used.size === 1 && idle.length > 0)
    notes.push("One host decides alone, so one lost disk can lose what it decided.");
  return notes;
}

export function planReport(network: Network, algorithm: Algorithm, plan: Plan | Optimum, changed: boolean): string[] {
  const notes = planNotes(network, plan);
  return [
    headline(network),
    "",
    ...figureTable([
      ["before", plan.before],
      ["after", plan.after],
    ]),
    "",
    `${counted(plan.coterie.length, "quorum")}, ${changed ? "from" : "unchanged by"} ${ALGORITHMS[algorithm]}:`,
    ...quorumLines(plan.coterie),
    ...(notes.length > 0 ? ["", ...notes] : []),
  ];
}

/** Resources are not declared, so a slip in a name makes a new one, and quorums that need not meet. */
export function lookalikeNotes(processes: Processes): string[] {
  const firstOfKind = new Map<string, string>();
  return [...new Set(Object.values(processes).flat())].flatMap((name) => {
    const kind = name
      .normalize("NFKC")
      .toLowerCase()
      .trim()
      .replace(/[.,;]$/, "");
    const first = firstOfKind.get(kind) ?? name;
    firstOfKind.set(kind, first);
    return first === name
      ? []
      : `note: ${quote(first)} and ${quote(name)} are two resources. For one, spell them alike.`;
  });
}

export function localReport(processes: Processes, coteries: Readonly<Record<string, Coterie>>): string[] {
  return Object.entries(coteries).flatMap(([name, coterie]) => [
    `${name} uses ${processes[name]?.join(", ")}, and has ${counted(coterie.length, "quorum")}:`,
    ...quorumLines(coterie),
  ]);
}

const EVERY_MS = 2000;

/** Shows long work on standard error, in whole lines so that a log file can take them. */
export function progressPrinter(): (progress: Progress) => void {
  let lastMs = performance.now();
  return (progress) => {
    const isStart = progress.stage === "sampling" && progress.done === 0;
    if (!isStart && performance.now() - lastMs < EVERY_MS) return;
    lastMs = performance.now();
    warn(describe(progress));
  };
}

function describe(progress: Progress): string {
  if (progress.stage === "solving") {
    const { seconds, best, atMost } = progress;
    return `solving: ${Math.round(seconds)} s, best so far ${percent(best)}, none above ${percent(atMost)}`;
  }
  const { done, samples } = progress;
  return `estimating: ${Math.floor((100 * done) / samples)}% of ${counted(samples, "sample")}`;
}
