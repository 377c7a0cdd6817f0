// Finds the coterie of highest availability, by hill climbing and then, for few hosts, by the solver.
import { score, type Weights, weigh } from "./availability.js";
import { Graph } from "./graph.js";
import { climb, regretOf } from "./hill-climb.js";
import { wrong } from "./input.js";
import { MAX_SOLVED_HOSTS, requirePlannable } from "./limits.js";
import { modelOf, type Network, type NetworkModel, tableOf } from "./network.js";
import { QuorumTable } from "./quorum-table.js";
import type { Plan } from "./reassign.js";
import type { SamplingOptions } from "./sampling.js";
import { solve } from "./solver.js";

export interface OptimizeOptions extends SamplingOptions {
  /** How long the solver may take before it settles for its best so far. Default: a minute. */
  readonly timeoutMs?: number | undefined;
}

export interface Optimum extends Plan {
  /** Whether no coterie is better. If not, this one is an estimate of the best. */
  readonly proven: boolean;
  /** No coterie has a higher availability. With 99% confidence, if `after` is an estimate. */
  readonly atMost: number;
}

const DEFAULT_TIMEOUT_MS = 60_000;
/** A regret that no availability shows, as doubles near 1 are 1e-16 apart. */
const UNSEEN = 1e-18;
/** A coterie displaces an earlier one only if it is better by more than rounding. */
const CLEARLY_LESS = 1 - 1e-9;

/** The ND coterie of least regret that can be found, and by how much another might still beat it. */
async function search(
  model: NetworkModel,
  weights: Weights,
  given: QuorumTable,
  { timeoutMs = DEFAULT_TIMEOUT_MS, onProgress }: OptimizeOptions,
): Promise<{ table: QuorumTable; gap: number }> {
  const { ofSet } = weights;
  const graph = Graph.ofHosts(model);
  const better = (first: QuorumTable, second: QuorumTable): QuorumTable =>
    regretOf(ofSet, second) < regretOf(ofSet, first) * CLEARLY_LESS ? second : first;
  const unanimous = QuorumTable.ofTest(given.hostCount, (set) => set === given.all);
  const bestHost = 1 << model.up.indexOf(Math.max(...model.up.slice(0, given.hostCount)));
  const alone = QuorumTable.ofTest(given.hostCount, (set) => (set & bestHost) !== 0);
  // A climb stops at the nearest peak, so it sets out from both extremes too.
  const start = [given.copy(), unanimous, alone].map((table) => climb(graph, ofSet, table)).reduce(better);
  const regret = regretOf(ofSet, start);
  if (regret < UNSEEN) return { table: start, gap: 0 };
  if (given.hostCount > MAX_SOLVED_HOSTS) return { table: start, gap: regret };

  const ideal = score(weights, start).availability + regret;
  const solved = await solve(ofSet, start, timeoutMs, (seconds, best, least) =>
    onProgress?.({ stage: "solving", seconds, best: ideal - best, atMost: Math.min(1, ideal - least) }),
  );
  // The solver may be indifferent to sets too rare for its tolerances, and climbing is not.
  const table = better(start, climb(graph, ofSet, solved.table));
  return { table, gap: solved.finished ? 0 : Math.max(0, regretOf(ofSet, table) - solved.leastRegret) };
}

/** The coterie of highest availability on a network. It blocks the thread while it works. */
export async function optimize(network: Network, options: OptimizeOptions = {}): Promise<Optimum> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, seed = 1 } = options;
  if (!(timeoutMs > 0)) throw wrong("timeoutMs", "a number above 0", timeoutMs);
  const model = modelOf(network);
  requirePlannable(model.hosts.length, "the search for the best coterie");
  const given = tableOf(model);
  const weights = weigh(model, options);
  const { table, gap } = await search(model, weights, given, options);
  const found = score(weights, table);

  // The samples that chose a coterie flatter it, so fresh ones judge it.
  const judge = found.estimate ? weigh(model, { ...options, seed: seed + 1 }) : weights;
  const [before, judged] = [score(judge, given), score(judge, table)];
  const isWorse = found.estimate && judged.availability < before.availability;
  const after = isWorse ? before : judged;
  // On those first samples the true best scored no more than `found` and the gap.
  const atMost = Math.min(1, Math.max(after.availability, found.availability + gap + found.error));
  const coterie = (isWorse ? given : table).list(model.hosts);
  return { coterie, before, after, proven: !found.estimate && atMost === after.availability, atMost };
}
