// What each subcommand of `idps coterie` does.

import { findHost, type LoadedConfig } from "../../core/config/index.js";
import { badInput } from "../../core/errors.js";
import { printable } from "../../core/text.js";
import * as coterie from "../../coterie/index.js";
import { print, say, warn } from "../common/output.js";
import { downtimeSeconds } from "./figures.js";
import { checkOutputs, readNetwork, readProcesses, writeNetwork, writeText } from "./files.js";
import { networkPicture, planPicture, processPicture } from "./pictures.js";
import {
  type Algorithm,
  availabilityReport,
  type CheckResult,
  checkReport,
  localReport,
  lookalikeNotes,
  planReport,
  progressPrinter,
} from "./report.js";
import { type Picture, svgOf } from "./svg.js";

interface Flags {
  readonly json?: boolean;
  readonly svg?: string;
  readonly samples?: number;
  readonly seed?: number;
  readonly algorithm?: Algorithm;
  readonly timeout?: number;
  readonly save?: string;
}

function present(flags: Flags, json: unknown, lines: readonly string[], picture: () => Picture): void {
  if (flags.svg !== undefined) writeText(flags.svg, svgOf(picture()));
  if (flags.json) print(JSON.stringify(json));
  else say(lines);
}

const optionsOf = ({ samples, seed, timeout }: Flags): coterie.OptimizeOptions => ({
  samples,
  seed,
  timeoutMs: timeout,
  onProgress: progressPrinter(),
});

export function local(file: string, flags: Flags): void {
  checkOutputs(file, flags);
  const processes = readProcesses(file);
  for (const note of lookalikeNotes(processes)) warn(note);
  const coteries = coterie.localMajority(processes);
  present(flags, coteries, localReport(processes, coteries), () => processPicture(processes, coteries));
}

export function check(file: string, flags: Flags): void {
  checkOutputs(file, flags);
  const network = readNetwork(file);
  const gndWitness = coterie.graphDominationWitness(network) ?? null;
  const quorums = coterie.coterieOf(network);
  const ndWitness = coterie.dominationWitness(quorums) ?? null;
  const flaw = network.coterie && coterie.findFlaw(Object.keys(network.hosts), network.coterie);
  const verdict: CheckResult = {
    valid: true,
    quorums: quorums.length,
    redundant: flaw?.pair ?? null,
    nd: ndWitness === null,
    ndWitness,
    gnd: gndWitness === null,
    gndWitness,
  };
  present(flags, verdict, checkReport(network, verdict), () => networkPicture(network));
}

export function availability(file: string, flags: Flags): void {
  checkOutputs(file, flags);
  const network = readNetwork(file);
  const figure = coterie.availability(network, optionsOf(flags));
  const json = { ...figure, downtimeSecondsAYear: downtimeSeconds(figure.availability) };
  present(flags, json, availabilityReport(network, figure), () => networkPicture(network, figure));
}

export async function reassign(file: string, flags: Flags): Promise<void> {
  checkOutputs(file, flags);
  const { algorithm = "optimal" } = flags;
  const network = readNetwork(file);
  const optimum = algorithm === "optimal" ? await coterie.optimize(network, optionsOf(flags)) : undefined;
  const plan = optimum ?? coterie.reassign(network, algorithm === "1" ? 1 : 2, optionsOf(flags));
  if (flags.save !== undefined) writeNetwork(flags.save, { ...network, votes: undefined, coterie: plan.coterie });
  const { before, after } = plan;
  const json = {
    coterie: plan.coterie,
    before: before.availability,
    after: after.availability,
    algorithm,
    estimate: after.estimate,
    error: Math.max(before.error, after.error),
    samples: after.samples,
    ...(optimum && { proven: optimum.proven, atMost: optimum.atMost }),
  };
  // Listing the old quorums is slow, and only the text needs them.
  const isChanged = !flags.json && JSON.stringify(plan.coterie) !== JSON.stringify(coterie.coterieOf(network));
  present(flags, json, planReport(network, algorithm, plan, isChanged), () => planPicture(network, plan));
}

/** With no file, the cluster goes back to majorities. */
export async function apply(loaded: LoadedConfig, file?: string, timeoutMs?: number): Promise<void> {
  const network = file === undefined ? undefined : readNetwork(file);
  if (network && !network.coterie && !network.votes) {
    const advice = "Plan one with `idps coterie reassign FILE --save PLAN`, or use --majority.";
    throw badInput(`${printable(file ?? "")} has no coterie. ${advice}`);
  }
  const quorums = network && coterie.coterieOf(network);
  const ids = quorums?.map((quorum) => quorum.map((name) => findHost(loaded.config, name).id));
  const { setCoterie } = await import("../../client/admin/hosts.js");
  await setCoterie(loaded, ids, { timeoutMs });
  const oneOf = quorums?.length === 1 ? "the one quorum" : `one of ${quorums?.length} quorums`;
  say(`Commits and elections now need ${quorums ? oneOf : "a majority of the voters"}.`);
  const [lone] = quorums?.find((quorum) => quorum.length === 1) ?? [];
  if (lone !== undefined)
    warn(`warning: ${lone} is a quorum by itself, so losing its disk can lose acknowledged calls.`);
}
