// The [[locks]] rules of cluster.toml, which choose a lock's strategy by its name.
import { crc32 } from "./crc.js";

export const STRATEGIES = ["ordered", "quorum", "ring"] as const;
export type Strategy = (typeof STRATEGIES)[number];

export interface LockRule {
  /** `*` stands for any text. */
  readonly match: string;
  readonly strategy: Strategy;
  /** For "quorum": the ids of the hosts that share the resource. */
  readonly hosts: readonly number[];
}

const ORDERED: LockRule = { match: "*", strategy: "ordered", hosts: [] };

function matches(pattern: string, name: string): boolean {
  const [first = "", ...rest] = pattern.split("*");
  const last = rest.pop();
  if (last === undefined) return name === first;
  let at = name.startsWith(first) ? first.length : Infinity;
  for (const part of rest) at = name.includes(part, at) ? name.indexOf(part, at) + part.length : Infinity;
  return at + last.length <= name.length && name.endsWith(last);
}

/** The first that matches. Accents count the same however they are encoded. */
export function ruleFor(rules: readonly LockRule[], name: string): LockRule {
  return rules.find(({ match }) => matches(match, name.normalize())) ?? ORDERED;
}

/** Two that go by different rules could both be granted one lock, so hosts and clients compare this. 0 for none. */
export function rulesChecksum(rules: readonly LockRule[], leaseMs: number): number {
  if (rules.every(({ strategy }) => strategy === "ordered")) return 0;
  const plain = rules.map(({ match, strategy, hosts }) => [match, strategy, hosts.toSorted((a, b) => a - b)]);
  return crc32(Buffer.from(JSON.stringify([plain, leaseMs]))) >>> 0 || 1;
}
