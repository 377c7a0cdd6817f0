// Chooses who is aborted or refused to break a deadlock.
import type { Closing, HoldWait } from "./hold-wait.js";
import { byRank, Owner, type Party, type Request } from "./model.js";

export type Remedy =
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
