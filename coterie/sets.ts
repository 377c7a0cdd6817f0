// Sets of hosts as bit masks, as indices and as names.
/** Quorums by host name. Every two share a host, and none contains another. */
export type Coterie = readonly (readonly string[])[];

/** A set of at most 30 hosts: bit i stands for host i. */
export type Mask = number;

export const everyone = (count: number): Mask => (1 << count) - 1;
export const lowestBit = (set: Mask): Mask => set & -set;
export const lowestIndex = (set: Mask): number => 31 - Math.clz32(set & -set);
export const maskOf = (indices: readonly number[]): Mask => indices.reduce((set, index) => set | (1 << index), 0);

export function indicesOf(set: Mask): number[] {
  const indices: number[] = [];
  for (let rest = set; rest !== 0; rest &= rest - 1) indices.push(lowestIndex(rest));
  return indices;
}

export function sizeOf(set: Mask): number {
  let size = 0;
  for (let rest = set; rest !== 0; rest &= rest - 1) size++;
  return size;
}

export function namesOf(hosts: readonly string[], indices: readonly number[]): string[] {
  return indices.map((index) => hosts[index] as string);
}

/** The one order in which quorums are listed: the smallest first, then as the hosts were given. */
export function listed(hosts: readonly string[], quorums: readonly (readonly number[])[]): Coterie {
  const compare = (x: readonly number[], y: readonly number[]): number => {
    if (x.length !== y.length) return x.length - y.length;
    for (let i = 0; i < x.length; i++) if (x[i] !== y[i]) return (x[i] as number) - (y[i] as number);
    return 0;
  };
  return quorums.toSorted(compare).map((quorum) => namesOf(hosts, quorum));
}
