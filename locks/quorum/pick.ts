// Picks the hosts to ask for a quorum lock: a majority of every group of sharers, with no host to spare. It lists no
// other quorums of this "local majority coterie", since there can be exponentially many.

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
