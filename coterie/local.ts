// Local majority coteries: quorums for processes that share only some of their resources.

import { badInput, IdpsError } from "../core/errors.js";
import { quote } from "../core/text.js";
import { entriesOf, fieldsOf, itemsOf, NameIndex, nameOf } from "./input.js";
import { type Coterie, listed } from "./sets.js";

/** The resources that each process uses. */
export type Processes = Readonly<Record<string, readonly string[]>>;

const MAX_PROCESSES = 1000;
/** Names in all the coteries together. */
const MAX_LISTED_NAMES = 5_000_000;
const MAX_STEPS = 100_000_000;

/** Checks what a file held: `{ "processes": { "p1": ["r1"], … } }`. */
export function parseProcesses(value: unknown): Processes {
  const wanted = `a table of names and their resources such as {"p1": ["r1", "r2"]}`;
  const entries = entriesOf(fieldsOf(value, ["processes"], "this file").get("processes"), "processes", wanted);
  if (entries.length === 0) throw badInput(`processes is empty. Make it ${wanted}.`);
  if (entries.length > MAX_PROCESSES) {
    throw new IdpsError("TOO_LARGE", `there are ${entries.length} processes. List at most ${MAX_PROCESSES}.`);
  }
  const { names } = new NameIndex(
    entries.map(([name]) => nameOf(name, "each process")),
    "process",
  );
  const resourcesOf = ([name, list]: [string, unknown]): string[] => {
    const items = itemsOf(list, `the resources of ${quote(name)}`, `a list such as ["r1", "r2"]`);
    if (items.length === 0) throw badInput(`${quote(name)} uses no resource, so it has no quorum. Leave it out.`);
    return [...new Set(items.map((item) => nameOf(item, `each resource of ${quote(name)}`)))];
  };
  return Object.fromEntries(entries.map((entry, index) => [names[index], resourcesOf(entry)]));
}

/** For each process, the smallest sets that hold a majority of the users of every resource that it uses. */
export function localMajority(processes: Processes): Record<string, Coterie> {
  const entries = Object.entries(parseProcesses({ processes }));
  const names = entries.map(([name]) => name);
  const users = new Map<string, number[]>();
  for (const [index, [, resources]] of entries.entries()) {
    for (const resource of resources) users.set(resource, [...(users.get(resource) ?? []), index]);
  }
  const left = { steps: MAX_STEPS, names: MAX_LISTED_NAMES };
  const known = new Map<string, number[][]>();
  const found = entries.map(([name, resources]) => {
    const spend = (what: keyof typeof left, amount: number): void => {
      left[what] -= amount;
      if (left[what] >= 0) return;
      const advice = "Let fewer processes share each resource, or give each process fewer.";
      throw new IdpsError("TOO_LARGE", `listing the quorums would not finish: it gave up at ${quote(name)}. ${advice}`);
    };
    const key = JSON.stringify(resources.toSorted());
    const groups = resources.map((resource) => users.get(resource) as number[]);
    const earlier = known.get(key);
    for (const quorum of earlier ?? []) spend("names", quorum.length);
    const quorums = earlier ?? commonMajorities(groups, spend);
    known.set(key, quorums);
    return [name, quorums] as const;
  });
  return Object.fromEntries(found.map(([name, quorums]) => [name, listed(names, quorums)]));
}

/** Where the search stands with one resource. */
interface Tally {
  /** How many more of its users a majority needs. Below zero, it has some to spare. */
  missing: number;
  /** How many more of them may be passed over. */
  slack: number;
}

/**
 * The paper forms every union of one majority from each group and then drops the supersets. Deciding member by member
 * gives the same sets without the product of the groups' sizes.
 */
function commonMajorities(
  groups: readonly (readonly number[])[],
  spend: (what: "steps" | "names", amount: number) => void,
): number[][] {
  const talliesOf = new Map<number, Tally[]>();
  for (const group of groups) {
    const missing = Math.floor(group.length / 2) + 1;
    const tally = { missing, slack: group.length - missing };
    for (const member of group) {
      if (!talliesOf.get(member)?.push(tally)) talliesOf.set(member, [tally]);
    }
  }
  const candidates = [...talliesOf].sort(([x], [y]) => x - y);
  const chosen: typeof candidates = [];
  const quorums: number[][] = [];
  const isNeeded = ([, tallies]: (typeof candidates)[number]): boolean => {
    spend("steps", tallies.length);
    return tallies.some((tally) => tally.missing >= 0);
  };

  const decide = (at: number): void => {
    const candidate = candidates[at];
    if (!candidate) {
      spend("names", chosen.length);
      quorums.push(chosen.map(([member]) => member));
      return;
    }
    const [, tallies] = candidate;
    spend("steps", 4 * tallies.length);
    if (tallies.some((tally) => tally.missing > 0)) {
      for (const tally of tallies) tally.missing--;
      // Only a group that has just got one too many can have made an earlier choice needless.
      const isMinimal = !tallies.some((tally) => tally.missing === -1) || chosen.every(isNeeded);
      chosen.push(candidate);
      if (isMinimal) decide(at + 1);
      chosen.pop();
      for (const tally of tallies) tally.missing++;
    }
    if (tallies.every((tally) => tally.slack > 0)) {
      for (const tally of tallies) tally.slack--;
      decide(at + 1);
      for (const tally of tallies) tally.slack++;
    }
  };
  decide(0);
  return quorums;
}
