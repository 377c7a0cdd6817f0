// Finds the best coterie as an integer program, with the HiGHS solver.
import type { Highs, ModelData } from "highs";
import { IdpsError } from "../core/errors.js";
import { gainOf, regretOf } from "./hill-climb.js";
import { QuorumTable } from "./quorum-table.js";
import { lowestBit } from "./sets.js";

interface Solved {
  readonly table: QuorumTable;
  /** No coterie has a smaller regret. */
  readonly leastRegret: number;
  readonly finished: boolean;
}

/**
 * The solver's tolerances are absolute, and on good hardware all coteries are within them of availability 1. So it
 * minimises regret instead, in units that make the regret of the coterie it starts from this large.
 */
const START_REGRET = 1e6;
const GAP = 1e-3;

/**
 * Some best coterie is ND, so a set holds a quorum exactly if its complement does not. That leaves one 0/1 variable
 * for each set without the last host. Each implies its supersets, and two that are disjoint exclude each other.
 */
function program(highs: Highs, weights: Float64Array, scale: number): ModelData {
  const numCols = weights.length / 2;
  const others = numCols - 1;
  const indices: number[] = [];
  const values: number[] = [];
  const rowUpper: number[] = [];
  const addRow = (first: number, second: number, sign: number, atMost: number): void => {
    indices.push(first, second);
    values.push(1, sign);
    rowUpper.push(atMost);
  };
  const colCost = new Float64Array(numCols);
  const colLower = new Float64Array(numCols);
  const colUpper = new Float64Array(numCols).fill(1);
  let offset = 0;
  for (let set = 0; set < numCols; set++) {
    for (let rest = others ^ set; rest !== 0; rest &= rest - 1) addRow(set, set | lowestBit(rest), -1, 0);
    if (set < (others ^ set)) addRow(set, others ^ set, 1, 1);
    const gain = gainOf(weights, set) * scale;
    // To forgo such a gain is by itself worse than the start. Fixing it keeps the costs in a range that is safe.
    if (Math.abs(gain) > 2 * START_REGRET) colLower[set] = colUpper[set] = gain > 0 ? 1 : 0;
    else {
      colCost[set] = -gain;
      offset += Math.max(0, gain);
    }
  }
  const numRows = rowUpper.length;
  const starts = Array.from({ length: numRows + 1 }, (_, row) => 2 * row);
  return {
    numCols,
    numRows,
    offset,
    colCost,
    colLower,
    colUpper,
    rowLower: rowUpper.map(() => -highs.infinity),
    rowUpper,
    matrix: { format: "csr", numRows, numCols, starts, indices, values },
    integrality: Array.from(colCost, () => highs.constants.variableType.integer),
  };
}

let loading: Promise<Highs> | undefined;

async function loadHighs(): Promise<Highs> {
  // The package's types describe its CommonJS build, where the loader is one `default` further down.
  const { default: load } = (await import("highs")) as unknown as { default: () => Promise<Highs> };
  return load();
}

/** Looks for the ND coterie of least regret. `start` is ND, and has some regret. */
export async function solve(
  weights: Float64Array,
  start: QuorumTable,
  timeLimitMs: number,
  onProgress: (seconds: number, regret: number, leastRegret: number) => void,
): Promise<Solved> {
  loading ??= loadHighs();
  const highs = await loading;
  const { callbackType, modelStatus, solutionStatus } = highs.constants;
  const scale = START_REGRET / regretOf(weights, start);
  // Before it has them, the solver gives its bounds as infinite.
  const unscaled = (bound: number): number => Math.min(START_REGRET, Math.max(0, bound)) / scale;
  const data = program(highs, weights, scale);
  return highs.withModel(data, (model) => {
    model.options.set({ output_flag: false, mip_rel_gap: 0, mip_abs_gap: GAP, time_limit: timeLimitMs / 1000 });
    model.setSolution({ colValue: Array.from({ length: data.numCols }, (_, set) => (start.holds(set) ? 1 : 0)) });
    model.run({
      [callbackType.mipInterrupt]({ data: { running_time = 0, mip_primal_bound = START_REGRET, mip_dual_bound = 0 } }) {
        onProgress(running_time, unscaled(mip_primal_bound), unscaled(mip_dual_bound));
      },
    });
    const status = model.getModelStatus();
    const finished = status === modelStatus.optimal;
    if (!finished && status !== modelStatus.timeLimit) {
      throw new IdpsError("REFUSED", `the solver ended with status ${status}. Use Algorithm II for this network.`);
    }
    const leastRegret = unscaled(Number(model.info.get("mip_dual_bound")));
    if (model.info.get("primal_solution_status") !== solutionStatus.feasible)
      return { table: start, leastRegret, finished: false };
    const { colValue } = model.getSolution();
    const isChosen = (set: number): boolean => (colValue[set] as number) > 0.5;
    const holds = (set: number): boolean => (set < data.numCols ? isChosen(set) : !isChosen(start.all ^ set));
    return { table: QuorumTable.ofTest(start.hostCount, holds), leastRegret, finished };
  });
}
