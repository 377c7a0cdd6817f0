// The probability that some quorum is up and connected: exact for a small network, and sampled for a large one.
import { canBeExact, eachPart } from "./exact.js";
import { modelOf, type Network, type NetworkModel, tableOf } from "./network.js";
import type { QuorumTable } from "./quorum-table.js";
import { bitValues, listTest, sumOver, votesTest } from "./quorum-test.js";
import { marginOfError, type SamplingOptions, sampleParts } from "./sampling.js";

export interface Availability {
  /** The probability that the hosts of some quorum are up and connected. */
  readonly availability: number;
  /** Whether it comes from samples. */
  readonly estimate: boolean;
  /** The true figure is within this of an estimate, with 99% confidence. 0 if exact. */
  readonly error: number;
  /** 0 if exact. */
  readonly samples: number;
}

/** Kahan's summation. Millions of tiny terms would otherwise blur the last digits, which are the downtime. */
class Sum {
  total = 0;
  private excess = 0;

  add(term: number): void {
    const corrected = term - this.excess;
    const next = this.total + corrected;
    this.excess = next - this.total - corrected;
    this.total = next;
  }
}

function figure(share: number, samples: number): Availability {
  const availability = Math.min(1, share);
  const error = samples === 0 ? 0 : marginOfError(availability, samples);
  return { availability, estimate: samples > 0, error, samples };
}

/** Quorums intersect, so at most one live part holds any, and the probabilities of such parts just add up. */
export function availability(network: Network, options: SamplingOptions = {}): Availability {
  const model = modelOf(network);
  if (canBeExact(model)) {
    const table = tableOf(model);
    const sum = new Sum();
    eachPart(model, (hosts, probability) => {
      if (table.holds(hosts)) sum.add(probability);
    });
    return figure(sum.total, 0);
  }
  const { rule, hosts } = model;
  const test = "votes" in rule ? votesTest(rule.votes) : listTest(hosts.length, rule.quorums, options.samples ?? 1e6);
  let served = 0;
  const samples = sampleParts(model, options, test.cost, (part) => {
    if (test.holds(part)) served++;
  });
  return figure(served / samples, samples);
}

/** For each set of hosts, the probability that they are exactly the hosts of one live part. */
export interface Weights {
  readonly ofSet: Float64Array;
  /** 0 if exact. */
  readonly samples: number;
}

export function weigh(model: NetworkModel, options: SamplingOptions): Weights {
  const ofSet = new Float64Array(1 << model.hosts.length);
  const add = (set: number, amount: number): void => {
    ofSet[set] = (ofSet[set] as number) + amount;
  };
  if (canBeExact(model)) {
    eachPart(model, add);
    return { ofSet, samples: 0 };
  }
  const bits = bitValues(model.hosts.length);
  const samples = sampleParts(model, options, bits.length, (part) => add(sumOver(part, bits), 1));
  return { ofSet: ofSet.map((count) => count / samples), samples };
}

export function score({ ofSet, samples }: Weights, table: QuorumTable): Availability {
  const sum = new Sum();
  for (let set = 1; set <= table.all; set++) if (table.holds(set)) sum.add(ofSet[set] as number);
  return figure(sum.total, samples);
}
