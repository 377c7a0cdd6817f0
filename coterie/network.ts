// Checks a network's description, numbers its hosts and switches, and lists its quorums.

import { badInput, IdpsError } from "../core/errors.js";
import { MAX_HOSTS } from "../core/limits.js";
import { quote } from "../core/text.js";
import { entriesOf, fieldsOf, itemsOf, NameIndex, nameOf, wrong } from "./input.js";
import { MAX_SWITCHES, requirePlannable } from "./limits.js";
import { QuorumTable } from "./quorum-table.js";
import { type Coterie, listed, namesOf } from "./sets.js";
import { indexQuorums, minimalQuorums } from "./validity.js";

/** Two ends, and the probability that the link works (default 1). */
export type Link = readonly [string, string] | readonly [string, string, number];

/** What a NETWORK file holds. Every number but a vote is the probability of being up, independently of the rest. */
export interface Network {
  readonly hosts: Readonly<Record<string, number>>;
  /** They carry traffic and have no vote. */
  readonly switches?: Readonly<Record<string, number>> | undefined;
  /** Absent: every host is linked to every other. */
  readonly links?: readonly Link[] | undefined;
  /** Absent: more than half of the votes. */
  readonly coterie?: Coterie | undefined;
  /** A host that is left out has one. */
  readonly votes?: Readonly<Record<string, number>> | undefined;
}

export interface Edge {
  readonly from: number;
  readonly to: number;
  readonly up: number;
}

/** A checked network by numbers. Its nodes are the hosts, then the switches. */
export interface NetworkModel {
  /** The same, with each name spelt one way. */
  readonly network: Network;
  readonly hosts: readonly string[];
  readonly nodes: readonly string[];
  readonly up: readonly number[];
  readonly edges: readonly Edge[];
  readonly rule: { readonly votes: readonly number[] } | { readonly quorums: readonly (readonly number[])[] };
}

const KEYS = ["hosts", "switches", "links", "coterie", "votes"];
const MAX_VOTES = 1_000_000;
/** Each pair of the largest cluster, twice over. */
const MAX_LINKS = MAX_HOSTS * MAX_HOSTS;

/** Checks what a file held, and throws BAD_INPUT or TOO_LARGE with what to do about it. */
export function parseNetwork(value: unknown): Network {
  return modelOf(value).network;
}

export function modelOf(value: unknown): NetworkModel {
  const fields = fieldsOf(value, KEYS, "a network");
  const hostOdds = readNodes(fields.get("hosts"), "hosts", MAX_HOSTS);
  const switchOdds = readNodes(fields.get("switches") ?? {}, "switches", MAX_SWITCHES);
  if (hostOdds.length === 0) throw badInput(`hosts is empty. Give each a probability, as in {"a": 0.99}.`);
  const hosts = hostOdds.map(([name]) => name);
  const nodes = [...hosts, ...switchOdds.map(([name]) => name)];
  const known = new NameIndex(nodes, switchOdds.length > 0 ? "host or switch" : "host");

  const [links, coterie, votes] = ["links", "coterie", "votes"].map((key) => fields.get(key) ?? undefined);
  if (coterie !== undefined && votes !== undefined) throw badInput("give either coterie or votes, not both.");
  const edges = links === undefined && switchOdds.length === 0 ? allPairs(hosts.length) : readLinks(links, known);
  const written = coterie === undefined ? undefined : indexQuorums(hosts, coterie);
  const counts = readVotes(votes ?? {}, hosts);
  const toLink = ({ from, to, up }: Edge): Link => {
    const [a, b] = namesOf(nodes, [from, to]) as [string, string];
    return up === 1 ? [a, b] : [a, b, up];
  };
  return {
    network: {
      hosts: Object.fromEntries(hostOdds),
      ...(switchOdds.length > 0 && { switches: Object.fromEntries(switchOdds) }),
      ...(links !== undefined && { links: edges.map(toLink) }),
      ...(written && { coterie: written.map((quorum) => namesOf(hosts, quorum)) }),
      ...(votes !== undefined && { votes: Object.fromEntries(hosts.map((name, i) => [name, counts[i] as number])) }),
    },
    hosts,
    nodes,
    up: [...hostOdds, ...switchOdds].map(([, up]) => up),
    edges,
    rule: written ? { quorums: minimalQuorums(hosts, written) } : { votes: counts },
  };
}

export function tableOf({ hosts, rule }: NetworkModel): QuorumTable {
  return "votes" in rule ? QuorumTable.ofVotes(rule.votes) : QuorumTable.ofQuorums(hosts.length, rule.quorums);
}

function requireAtMost(count: number, most: number, what: string): void {
  if (count > most) throw new IdpsError("TOO_LARGE", `a network has at most ${most} ${what}, not ${count}. Use fewer.`);
}

function numberEntries(value: unknown, key: string, wanted: string): [string, unknown][] {
  const entries = entriesOf(value, key, wanted);
  // TOML puts every line that follows [hosts] into that table.
  const stray = entries.find(([name, item]) => KEYS.includes(name) && typeof item === "object");
  if (stray) throw badInput(`${stray[0]} is inside ${key}. Move it out: in TOML, above the first [table].`);
  return entries;
}

function readNodes(value: unknown, key: string, most: number): [string, number][] {
  const entries = numberEntries(value, key, `a table of names and probabilities such as {"a": 0.99}`);
  requireAtMost(entries.length, most, key);
  return entries.map(([name, up]) => [nameOf(name, `each key of ${key}`), probabilityOf(up, quote(name))]);
}

function probabilityOf(value: unknown, owner: string): number {
  if (typeof value === "number" && value >= 0 && value <= 1) return value;
  const isPercent = typeof value === "number" && value > 1 && value <= 100;
  const hint = isPercent ? ` (${value}% is ${Number((value / 100).toPrecision(14))})` : " such as 0.99";
  throw wrong(`the probability of ${owner}`, `a number from 0 to 1${hint}`, value);
}

function allPairs(count: number): Edge[] {
  return Array.from({ length: count }, (_, to) =>
    Array.from({ length: to }, (_, from) => ({ from, to, up: 1 })),
  ).flat();
}

function readLinks(value: unknown, known: NameIndex): Edge[] {
  const items = itemsOf(value, "links", `a list of pairs such as [["a", "b"], ["b", "c"]]`);
  requireAtMost(items.length, MAX_LINKS, "links");
  return items.map((item, at) => {
    const where = `link ${at + 1}`;
    const wanted = `two names and perhaps a probability, as in ["a", "b"] or ["a", "b", 0.99]`;
    const parts = itemsOf(item, where, wanted);
    if (parts.length !== 2 && parts.length !== 3) throw wrong(where, wanted, item);
    const [from, to] = [known.indexOf(parts[0], where), known.indexOf(parts[1], where)];
    if (from === to) throw badInput(`${where} joins ${quote(String(parts[0]))} to itself. Change one end.`);
    return { from, to, up: parts.length === 2 ? 1 : probabilityOf(parts[2], where) };
  });
}

function readVotes(value: unknown, hosts: readonly string[]): number[] {
  const known = new NameIndex(hosts);
  const votes = hosts.map(() => 1);
  for (const [name, count] of numberEntries(value, "votes", `a table of hosts and whole numbers such as {"a": 2}`)) {
    if (typeof count !== "number" || !Number.isInteger(count) || count < 0 || count > MAX_VOTES) {
      throw wrong(`the votes of ${quote(name)}`, `a whole number from 0 to ${MAX_VOTES}`, count);
    }
    votes[known.indexOf(name, "votes")] = count;
  }
  if (votes.every((count) => count === 0)) throw badInput("no host has a vote. Give at least one host one.");
  return votes;
}

const LISTING = "listing the quorums";

/** Every smallest set of more than half of the hosts. */
export function majority(hosts: readonly string[]): Coterie {
  const { names } = new NameIndex(hosts);
  if (names.length === 0) throw badInput("a majority needs at least one host.");
  requirePlannable(names.length, LISTING);
  return QuorumTable.ofVotes(names.map(() => 1)).list(names);
}

/** Every set that has more than half of the votes and no host to spare. */
export function weightedMajority(votes: Readonly<Record<string, number>>): Coterie {
  return coterieOf({ hosts: Object.fromEntries(Object.keys(votes).map((name) => [name, 1])), votes });
}

/** A network's quorums, whether it lists them, gives votes, or leaves them to a majority. */
export function coterieOf(network: Network): Coterie {
  const model = modelOf(network);
  if ("quorums" in model.rule) return listed(model.hosts, model.rule.quorums);
  requirePlannable(model.hosts.length, LISTING);
  return tableOf(model).list(model.hosts);
}
