// Detects deadlock in the graph of who waits for whom, and chooses a victim before an edge closes a cycle.

import { ReachableGraph } from "../reachable.js";
import { byRank, Owner, type Party, type Request, type Wait } from "./model.js";

/** An edge that is kept out of the graph, because it would close a cycle. */
export interface Closing {
  readonly wait: Wait;
  readonly to: Party;
}

export class HoldWait {
  readonly graph = new ReachableGraph<Party>();
  /** How many waits want each edge. */
  private readonly counts = new Map<Party, Map<Party, number>>();
  private readonly pending = new Set<Wait>();

  /** Old edges go at once and new ones only at `install`, so that no stale edge can make a cycle. */
  set(wait: Wait, parties: readonly Party[]): void {
    if (parties.length === 0 && wait.wanted.length === 0) return;
    if (parties.length === 1 && wait.wanted.length === 1 && parties[0] === wait.wanted[0]) return;
    const wanted = new Set(parties);
    wait.wanted = [...wanted].sort(byRank);
    for (const to of wait.installed) if (!wanted.has(to)) this.count(wait.from, to, -1);
    wait.installed = wait.installed.filter((to) => wanted.has(to));
    if (wait.installed.length < wanted.size) this.pending.add(wait);
    else this.pending.delete(wait);
  }

  /** Stops at the first edge that would close a cycle. */
  install(): Closing | undefined {
    for (const wait of this.pending) {
      const there = new Set(wait.installed);
      for (const to of wait.wanted) {
        if (there.has(to)) continue;
        if (this.graph.wouldCycle(wait.from, to)) return { wait, to };
        this.count(wait.from, to, 1);
        wait.installed.push(to);
      }
      this.pending.delete(wait);
    }
    return undefined;
  }

  private count(from: Party, to: Party, change: 1 | -1): void {
    const counts = this.counts.get(from) ?? new Map<Party, number>();
    const count = (counts.get(to) ?? 0) + change;
    if (count > 0) {
      this.counts.set(from, counts.set(to, count));
      if (count === change) this.graph.addEdge(from, to);
      return;
    }
    counts.delete(to);
    if (counts.size === 0) this.counts.delete(from);
    this.graph.removeEdge(from, to);
  }

  /** A shortest path with both its ends, the same on every host, or undefined if `allows` leaves none. */
  path(from: Party, to: Party, allows: (party: Party) => boolean = () => true): Party[] | undefined {
    const cameFrom = new Map<Party, Party | undefined>([[from, undefined]]);
    for (const party of cameFrom.keys()) {
      if (cameFrom.has(to)) break;
      for (const next of this.graph.forwardAdjacent(party).sort(byRank)) {
        const leadsThere = next === to || (allows(next) && this.graph.reaches(next, to));
        if (leadsThere && !cameFrom.has(next)) cameFrom.set(next, party);
      }
    }
    if (!cameFrom.has(to)) return undefined;
    const path: Party[] = [];
    for (let party: Party | undefined = to; party; party = cameFrom.get(party)) path.push(party);
    return path.reverse();
  }

  /** A cycle that the edge would close, starting at `start`, which must be on one. */
  cycle({ wait, to }: Closing, start: Party): Party[] {
    return [...(this.path(start, wait.from) ?? []), ...(this.path(to, start) ?? []).slice(0, -1)];
  }

  edges(): [Party, Party][] {
    return [...this.counts].flatMap(([from, tos]) => [...tos.keys()].map((to): [Party, Party] => [from, to]));
  }
}

type Remedy =
  | { readonly is: "abort"; readonly owner: Owner; readonly cycle: Party[] }
  | { readonly is: "refuse"; readonly request: Request | undefined; readonly cycle: Party[] }
  | { readonly is: "give way"; readonly owner: Owner; readonly request: Request };

/** What to do about an edge that would close a cycle. There may be several cycles, so it can take more than one. */
export function findRemedy(waits: HoldWait, closing: Closing): Remedy {
  const { wait, to } = closing;
  const parties = waits.graph.between(to, wait.from).sort(byRank);
  const owners = parties.filter((party) => party instanceof Owner);

  // Never the oldest if there is a choice, so that one which is run again, and keeps its age, wins in the end. One that
  // only stands in a queue is spared, since the cycle would close again without it.
  const abortable = owners.filter(({ kind, pinned }) => kind === "transaction" && !pinned);
  const onCycle = new Set(parties);
  const isInTheWay = ({ holds }: Owner): boolean =>
    [...holds.keys()].some(({ queue, subject }) => queue.size > 0 || onCycle.has(subject as Party));
  const victim = abortable.slice(1).findLast(isInTheWay) ?? abortable.at(-1);
  if (victim) return { is: "abort", owner: victim, cycle: waits.cycle(closing, victim) };

  const upgrader = owners.findLast(({ kind, holds }) => kind === "lock" && holds.size > 0);
  if (upgrader) return { is: "refuse", request: [...upgrader.requests][0], cycle: waits.cycle(closing, upgrader) };

  const deploy = owners.find(({ kind }) => kind === "deploy");
  if (deploy) {
    const wanted = [...deploy.holds.keys(), ...[...deploy.requests].flatMap(({ resources }) => resources)];
    const isHeldUp = ({ owner, wait: its }: Request): boolean =>
      !owner && its !== undefined && its.wanted.includes(deploy) && onCycle.has(its.from);
    const request = wanted.flatMap(({ queue }) => [...queue]).find(isHeldUp);
    if (request) return { is: "give way", owner: deploy, request };
  }
  return { is: "refuse", request: wait.request, cycle: waits.cycle(closing, wait.from) };
}
