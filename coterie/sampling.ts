// Draws random states of a network that is too large to go through exactly.
import { IdpsError } from "../core/errors.js";
import { Random } from "../core/random.js";
import { wrong } from "./input.js";
import type { NetworkModel } from "./network.js";
import type { Members } from "./quorum-test.js";

export type Progress =
  | { readonly stage: "sampling"; readonly done: number; readonly samples: number }
  /** The availability of the best coterie so far, and what none can exceed. */
  | { readonly stage: "solving"; readonly seconds: number; readonly best: number; readonly atMost: number };

export interface SamplingOptions {
  /** For a network too large to be exact. Default: a million, or fewer if each is slow. */
  readonly samples?: number | undefined;
  /** Equal seeds give equal estimates. */
  readonly seed?: number | undefined;
  /** Called many times a second, and only by work that can take long. */
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

const DEFAULT_SAMPLES = 1_000_000;
/** A few seconds, and about an hour. */
const DEFAULT_STEPS = 1e9;
const MAX_STEPS = 1e12;
const STEPS_A_REPORT = 1e7;
/** A normal variable is within this many standard deviations 99 times in 100. */
const Z_99 = 2.5758293035489;

/** Half the width of the narrowest range around `share` that covers Wilson's 99% interval, which is never empty. */
export function marginOfError(share: number, samples: number): number {
  const weight = Z_99 ** 2 / samples;
  const centre = (share + weight / 2) / (1 + weight);
  const radius = Math.sqrt(weight * share * (1 - share) + weight ** 2 / 4) / (1 + weight);
  return Math.abs(centre - share) + radius;
}

function sampleCount(asked: number | undefined, steps: number): number {
  if (asked === undefined) return Math.min(DEFAULT_SAMPLES, Math.ceil(DEFAULT_STEPS / steps / 1000) * 1000);
  if (!Number.isInteger(asked) || asked < 1) throw wrong("samples", "a whole number of at least 1", asked);
  const most = Math.floor(MAX_STEPS / steps);
  if (asked <= most) return asked;
  throw new IdpsError("TOO_LARGE", `${asked} samples of this network would not finish. Ask for at most ${most}.`);
}

/**
 * Draws states of the network, and shows `visit` the hosts of each live part. `visitSteps` is what a visit costs.
 * Gives the number of states drawn.
 */
export function sampleParts(
  model: NetworkModel,
  options: SamplingOptions,
  visitSteps: number,
  visit: (hosts: Members) => void,
): number {
  const { nodes, hosts, edges, up } = model;
  const steps = 4 * nodes.length + 2 * edges.length + visitSteps;
  const samples = sampleCount(options.samples, steps);
  const random = new Random(options.seed ?? 1);
  const exits = nodes.map((): { to: number; down: number }[] => []);
  for (const edge of edges) {
    exits[edge.from]?.push({ to: edge.to, down: 1 - edge.up });
    exits[edge.to]?.push({ to: edge.from, down: 1 - edge.up });
  }
  const unreached = new Uint8Array(nodes.length);
  const part = new Uint8Array(nodes.length);
  const queue = new Int32Array(nodes.length);

  // A link is drawn when it is first needed. By then one end is reached, so it is never drawn twice.
  const flood = (start: number): void => {
    part.fill(0);
    queue[0] = start;
    unreached[start] = 0;
    for (let head = 0, tail = 1; head < tail; head++) {
      const node = queue[head] as number;
      part[node] = 1;
      for (const { to, down } of exits[node] ?? []) {
        if (unreached[to] === 0 || random.chance(down)) continue;
        unreached[to] = 0;
        queue[tail++] = to;
      }
    }
    visit(part);
  };

  const samplesAReport = Math.ceil(STEPS_A_REPORT / steps);
  for (let done = 0; done < samples; done++) {
    if (done % samplesAReport === 0) options.onProgress?.({ stage: "sampling", done, samples });
    for (let node = 0; node < nodes.length; node++) unreached[node] = random.chance(1 - (up[node] as number)) ? 0 : 1;
    for (let host = 0; host < hosts.length; host++) if (unreached[host] === 1) flood(host);
  }
  return samples;
}
