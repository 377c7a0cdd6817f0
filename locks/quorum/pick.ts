// Picks the hosts to ask for a quorum lock: for each name, a majority of the hosts that share it, and none to spare.
// It does not list all such sets, since there can be exponentially many.

export const isMajorityOf = (group: readonly number[], has: (host: number) => boolean): boolean =>
  2 * group.filter(has).length > group.length;

/** It keeps as many of `kept` as it can. */
export function pickQuorum(
  groups: readonly (readonly number[])[],
  isUp: (host: number) => boolean,
  kept: readonly number[],
): number[] | undefined {
  const chosen = new Set(groups.flat().filter(isUp));
  const suffices = (): boolean => groups.every((group) => isMajorityOf(group, (host) => chosen.has(host)));
  if (!suffices()) return undefined;
  // A host that shares several of the resources counts for each, so it is among the last to go.
  const worth = (host: number): number =>
    groups.filter((group) => group.includes(host)).length + (kept.includes(host) ? groups.length : 0);
  for (const host of [...chosen].sort((a, b) => worth(a) - worth(b) || b - a)) {
    chosen.delete(host);
    if (!suffices()) chosen.add(host);
  }
  return [...chosen];
}
