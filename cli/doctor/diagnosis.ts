// Runs all checks on what the doctor gathered, and puts the findings into text.
import { LAN_NAMES } from "../../core/cluster.js";
import { printable } from "../../core/text.js";
import { VERSION_KINDS, VERSION_TITLES, type Versions } from "../../core/versions.js";
import { columns } from "../common/output.js";
import type { Examination } from "./examine.js";
import type { Finding } from "./finding.js";
import { hostFindings } from "./host-checks.js";
import { type LinkMeasure, linkFindings, measures, percent } from "./link-checks.js";
import { mismatchFindings } from "./mismatch-checks.js";

export interface Diagnosis {
  /** No finding is a fault. */
  readonly ok: boolean;
  readonly hosts: readonly {
    readonly name: string;
    readonly answered: "kernel" | "stand-in" | null;
    readonly release: string | null;
    readonly versions: Versions | null;
  }[];
  readonly links: readonly LinkMeasure[];
  readonly findings: readonly Finding[];
}

/** Causes come before what follows from them, such as a kernel with no sequencer. */
const rank = ({ level, check }: Finding) => (level === "warning" ? 2 : check === "kernel" ? 1 : 0);

export function diagnose(examination: Examination): Diagnosis {
  const links = measures(examination);
  const findings = [
    ...mismatchFindings(examination),
    ...hostFindings(examination),
    ...linkFindings(examination.config, links),
  ].sort((a, b) => rank(a) - rank(b));
  const hosts = examination.results.map(({ host, report }): Diagnosis["hosts"][number] => ({
    name: host.name,
    answered: report ? (report.kernel ? "kernel" : "stand-in") : null,
    release: report?.release ?? null,
    versions: report?.versions ?? null,
  }));
  return { ok: findings.every(({ level }) => level !== "fault"), hosts, links, findings };
}

const counted = (count: number, noun: string) => `${count || "no"} ${noun}${count === 1 ? "" : "s"}`;

export function diagnosisText({ hosts, links, findings }: Diagnosis): string {
  const faults = findings.filter(({ level }) => level === "fault").length;
  const answered = hosts.filter((host) => host.answered).length;
  const standIns = hosts.filter((host) => host.answered === "stand-in").length;
  const headline =
    `Examined ${answered} of ${counted(hosts.length, "host")}${standIns > 0 ? ` (${counted(standIns, "stand-in")})` : ""}: ` +
    `${counted(faults, "fault")}, ${counted(findings.length - faults, "warning")}.`;
  const notes = findings.flatMap(({ level, check, problem, mend }) => [
    "",
    `${level} (${check}): ${problem}`,
    `  ${mend}`,
  ]);
  return `${[headline, ...lanTable(links, hosts.length), ...versionTable(hosts), ...notes].map(printable).join("\n")}\n`;
}

function versionTable(hosts: Diagnosis["hosts"]): string[] {
  const rows = hosts.flatMap(({ name, release, versions }) =>
    release === null ? [] : [[name, release, ...VERSION_KINDS.map((kind) => versions?.[kind] ?? "-")]],
  );
  const head = ["HOST", "IDPS", ...VERSION_KINDS.map((kind) => VERSION_TITLES[kind].toUpperCase())];
  return rows.length > 0 ? ["", ...columns(head, rows)] : [];
}

function lanTable(links: readonly LinkMeasure[], hostCount: number): string[] {
  const rows = LAN_NAMES.flatMap((lan) => {
    const own = links.filter((link) => link.lan === lan);
    const worst = (field: Exclude<keyof LinkMeasure, "lan" | "from" | "to">, show: (value: number) => string) => {
      const values = own.flatMap((link) => link[field] ?? []);
      return values.length > 0 ? show(Math.max(...values)) : "-";
    };
    const losses = (["loss", "fullSizeLoss", "groupLoss"] as const).map((field) => worst(field, percent));
    const measured = `${own.length} of ${hostCount * (hostCount - 1)}`;
    return own.length > 0 ? [[lan, measured, ...losses, worst("roundTripMs", (ms) => `${ms.toFixed(1)} ms`)]] : [];
  });
  const head = ["LAN", "LINKS MEASURED", "WORST LOSS", "AT FULL SIZE", "TO THE GROUP", "ROUND TRIP"];
  return rows.length > 0 ? ["", ...columns(head, rows)] : [];
}
