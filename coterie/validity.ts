// Tests whether quorums make a coterie: every two share a host, and none contains another.
import { badInput, IdpsError } from "../core/errors.js";
import { itemsOf, NameIndex, showNames } from "./input.js";
import { MAX_COMPARED_QUORUMS, MAX_EXACT_NODES } from "./limits.js";
import { listTest, type Members, membersOf, within } from "./quorum-test.js";
import { type Coterie, listed, namesOf } from "./sets.js";

/** Why a list of quorums is no coterie. */
export interface Flaw {
  /** "disjoint": the two share no host. "redundant": the first contains the second, or repeats it. */
  readonly kind: "disjoint" | "redundant";
  readonly pair: readonly [readonly string[], readonly string[]];
}

type Indices = readonly number[];

/** Checks the shape and the names, and not yet how the quorums relate. */
export function indexQuorums(hosts: readonly string[], quorums: unknown): Indices[] {
  const known = new NameIndex(hosts);
  const items = itemsOf(quorums, "coterie", `a list of quorums such as [["a", "b"], ["b", "c"], ["a", "c"]]`);
  if (items.length === 0) throw badInput("coterie has no quorum. List some, or leave it out for a majority.");
  if (hosts.length > MAX_EXACT_NODES && items.length > MAX_COMPARED_QUORUMS) {
    const limit = `List at most ${MAX_COMPARED_QUORUMS}, or give the hosts "votes" instead.`;
    throw new IdpsError(
      "TOO_LARGE",
      `${items.length} quorums of ${hosts.length} hosts are too many to check. ${limit}`,
    );
  }
  return items.map((item, at) => {
    const quorum = known.setOf(item, `quorum ${at + 1}`);
    if (quorum.length === 0) throw badInput(`quorum ${at + 1} is empty. Name at least one host in it.`);
    return quorum;
  });
}

/** Every flaw, the disjoint pairs first. Each redundant quorum comes once, with the members that show it up. */
function* flaws(hostCount: number, quorums: readonly Indices[]): Generator<[Flaw["kind"], Indices, Members]> {
  const test = listTest(hostCount, quorums, quorums.length);
  for (const quorum of quorums) {
    const others = membersOf(hostCount, quorum).map((member) => 1 - member);
    if (test.holds(others)) yield ["disjoint", quorum, others];
  }
  const seen = new Set<string>();
  for (const quorum of quorums) {
    const members = membersOf(hostCount, quorum);
    const canSpare = (host: number): boolean => {
      members[host] = 0;
      if (test.holds(members)) return true;
      members[host] = 1;
      return false;
    };
    const key = String.fromCharCode(...quorum);
    if (quorum.some(canSpare) || seen.has(key)) yield ["redundant", quorum, members];
    seen.add(key);
  }
}

function pairOf(
  hosts: readonly string[],
  quorums: readonly Indices[],
  quorum: Indices,
  members: Members,
): Flaw["pair"] {
  return [namesOf(hosts, quorum), namesOf(hosts, quorums.find((other) => within(other, members)) as Indices)];
}

/** The test of validity. Throws only for what is not a list of sets of these hosts. */
export function findFlaw(hosts: readonly string[], quorums: Coterie): Flaw | undefined {
  const sets = indexQuorums(hosts, quorums);
  for (const [kind, quorum, members] of flaws(hosts.length, sets)) {
    return { kind, pair: pairOf(hosts, sets, quorum, members) };
  }
  return undefined;
}

/** Refuses quorums that do not intersect, and leaves out the redundant ones, which change nothing. */
export function minimalQuorums(hosts: readonly string[], sets: readonly Indices[]): Indices[] {
  const redundant = new Set<Indices>();
  for (const [kind, quorum, members] of flaws(hosts.length, sets)) {
    if (kind === "disjoint") {
      const pair = pairOf(hosts, sets, quorum, members).map(showNames).join(" and ");
      throw badInput(`quorums ${pair} do not intersect, so both could act at once. Give them a host in common.`);
    }
    redundant.add(quorum);
  }
  return sets.filter((quorum) => !redundant.has(quorum));
}

/** Gives the coterie that `quorums` amount to, spelt as in `hosts`, or throws BAD_INPUT with what is wrong. */
export function checkCoterie(hosts: readonly string[], quorums: unknown): Coterie {
  return listed(hosts, minimalQuorums(hosts, indexQuorums(hosts, quorums)));
}
