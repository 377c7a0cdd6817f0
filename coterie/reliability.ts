// The chance that so many hosts are faulty at once that they win a vote.
import { wrong } from "./input.js";

export interface Risk {
  /** 0 if it is below 1e-308, where only `log10` still tells it. */
  readonly probability: number;
  readonly log10: number;
}

export interface Tail extends Risk {
  /** The paper's simpler upper bound, count^(count - least) * p^least, or 1 if that is more. */
  readonly bound: Risk;
}

const MAX_COUNT = 10_000;

function risk(logarithm: number): Risk {
  const capped = Math.min(0, logarithm);
  // The way through logarithms leaves noise in the last digits.
  return { probability: Number(Math.exp(capped).toPrecision(12)), log10: capped / Math.LN10 };
}

/**
 * The probability that `least` or more of `count` hosts are faulty, each independently with probability `p`.
 * This is formula (1) of Seki, Okataku and Tamura for N and M, and formula (2) for replicas and valid count.
 */
export function faultyAtLeast(least: number, count: number, p: number): Tail {
  if (!Number.isInteger(count) || count < 1 || count > MAX_COUNT) {
    throw wrong("the number of hosts", `a whole number from 1 to ${MAX_COUNT}`, count);
  }
  if (!Number.isInteger(least) || least < 1 || least > count) {
    throw wrong("the number of faulty hosts", `a whole number from 1 to ${count}`, least);
  }
  if (!(p >= 0 && p <= 1)) throw wrong("the probability", "a number from 0 to 1", p);
  const bound = risk((count - least) * Math.log(count) + least * Math.log(p));
  if (p === 0 || p === 1) return { ...risk(Math.log(p)), bound };

  // In logarithms, since a binomial coefficient can overflow and a power of p underflow.
  const terms: number[] = [];
  for (let faulty = count, ways = 0; faulty >= least; faulty--) {
    terms.push(ways + faulty * Math.log(p) + (count - faulty) * Math.log1p(-p));
    ways += Math.log(faulty / (count - faulty + 1));
  }
  const largest = Math.max(...terms);
  return { ...risk(largest + Math.log(terms.reduce((sum, term) => sum + Math.exp(term - largest), 0))), bound };
}
