// Finds where hosts differ that should be alike: keys, settings, versions and clocks.
import { VERSION_KINDS, VERSION_TITLES } from "../../core/versions.js";
import { settingsOf } from "../../protocol/doctor.js";
import type { Examination } from "./examine.js";
import { answered, type Finding, listed } from "./finding.js";

const HERE = "this machine";
const CLOCK_SLACK_MS = 1000;
/** Settings that may differ without harm. */
const HARMLESS = new Set(["call_limit_ms", "object_memory_mib"]);
const AT_STAKE = {
  node: "newer built-ins and the wording of built-in errors",
  icu: "how text is formatted and sorted",
  tz: "the time in a named zone",
};

type Holding = readonly [holder: string, value: string | undefined];

/** The value that most hosts have, and each other value with its holders. This machine only breaks a tie. */
function disagreements(holdings: readonly Holding[]) {
  const groups = new Map<string, string[]>();
  for (const [holder, value] of holdings) {
    if (value !== undefined) groups.set(value, [...(groups.get(value) ?? []), holder]);
  }
  const weight = (holders: string[]) => holders.length - (holders.includes(HERE) ? 0.5 : 0);
  const [usual, ...odd] = [...groups]
    .sort(([, a], [, b]) => weight(b) - weight(a))
    .map(([value, holders]) => ({ value, names: listed(holders), hosts: holders.filter((name) => name !== HERE) }));
  return usual ? odd.map((group) => ({ usual, odd: group })) : [];
}

const restart = (hosts: readonly string[]) => (hosts.length > 0 ? `, and restart the kernel on ${listed(hosts)}` : "");

export function* mismatchFindings(examination: Examination): Generator<Finding> {
  const results = answered(examination);
  for (const kind of ["cluster", "client"] as const) {
    const prints = results.map(({ host, report }): Holding => [host.name, report.keyPrints[kind]]);
    for (const { usual, odd } of disagreements([...prints, [HERE, examination.keyPrints[kind]]])) {
      const problem = `${kind}.key on ${odd.names} is not the one on ${usual.names}.`;
      const copy = `Copy ${kind}.key from ${usual.hosts[0]} to ${odd.names}${restart(odd.hosts)}.`;
      const mend = odd.hosts.length > 0 ? `If you are changing keys, go by "idps key check". Otherwise: ${copy}` : copy;
      yield { level: "fault", check: "key", hosts: odd.hosts, problem, mend };
    }
  }

  const files = [
    ...results.map(({ host, report }) => [host.name, report.settings] as const),
    [HERE, settingsOf(examination.config)] as const,
  ];
  for (const name of new Set(files.flatMap(([, settings]) => Object.keys(settings)))) {
    for (const { usual, odd } of disagreements(
      files.map(([holder, settings]) => [holder, settings[name] ?? "not set"]),
    )) {
      const level = HARMLESS.has(name) || odd.hosts.length === 0 ? "warning" : "fault";
      const problem = `${name} is ${odd.value} on ${odd.names}, but ${usual.value} on ${usual.names}.`;
      const copy = `Copy the cluster's file from ${usual.hosts[0]} to ${odd.names}${restart(odd.hosts)}.`;
      const mend = `${copy} If the change was meant, copy the changed file to all the others instead.`;
      yield { level, check: "config", hosts: odd.hosts, problem, mend };
    }
  }

  for (const { usual, odd } of disagreements(results.map(({ host, report }) => [host.name, report.release]))) {
    const problem = `idps is ${odd.value} on ${odd.names}, but ${usual.value} on ${usual.names}.`;
    yield { level: "warning", check: "release", hosts: odd.hosts, problem, mend: "Finish the upgrade." };
  }

  for (const kind of VERSION_KINDS) {
    for (const { usual, odd } of disagreements(
      results.map(({ host, report }) => [host.name, report.versions?.[kind]]),
    )) {
      const problem = `${VERSION_TITLES[kind]} is ${odd.value} on ${odd.names}, but ${usual.value} on ${usual.names}.`;
      const mend = `Replicas may disagree on ${AT_STAKE[kind]}. Give all hosts the same build of Node.`;
      yield { level: "warning", check: "versions", hosts: odd.hosts, problem, mend };
    }
  }

  const clocks = results.flatMap(({ host, clock, report }) => {
    const saysSo = report.warnings?.some(({ check, level }) => check === "clock" && level === "warning");
    return clock ? [{ name: host.name, saysSo, ...clock }] : [];
  });
  const middle = clocks.toSorted((a, b) => a.aheadMs - b.aheadMs)[clocks.length >> 1];
  for (const { name, saysSo, aheadMs, errorMs } of clocks) {
    const offMs = aheadMs - (middle?.aheadMs ?? 0);
    if (saysSo || !middle || Math.abs(offMs) <= CLOCK_SLACK_MS + errorMs + middle.errorMs) continue;
    const side = offMs > 0 ? "ahead of" : "behind";
    const problem = `The clock of ${name} is ${(Math.abs(offMs) / 1000).toFixed(1)} s ${side} that of ${middle.name}.`;
    const mend = "Keep all hosts on one time: timedatectl set-ntp true";
    yield { level: "warning", check: "clock", hosts: [name], problem, mend };
  }
}
