// A coterie as the answer, for every set of hosts, to "does it hold a quorum?".
import { type Coterie, everyone, indicesOf, listed, lowestBit, type Mask, maskOf } from "./sets.js";

export class QuorumTable {
  readonly all: Mask;

  private constructor(
    readonly hostCount: number,
    private readonly cells = new Uint8Array(1 << hostCount),
  ) {
    this.all = everyone(hostCount);
  }

  static ofQuorums(hostCount: number, quorums: readonly (readonly number[])[]): QuorumTable {
    const table = new QuorumTable(hostCount);
    const { cells } = table;
    for (const quorum of quorums) cells[maskOf(quorum)] = 1;
    // Host by host through memory in order, which is many times faster than `add` on a large table.
    for (let bit = 1; bit < cells.length; bit *= 2) {
      for (let set = bit; set < cells.length; set = (set + 1) | bit) {
        cells[set] = (cells[set] as number) | (cells[set ^ bit] as number);
      }
    }
    return table;
  }

  /** Whatever holds a set must also hold its supersets. */
  static ofTest(hostCount: number, holds: (set: Mask) => boolean): QuorumTable {
    const table = new QuorumTable(hostCount);
    for (let set = 0; set <= table.all; set++) table.cells[set] = holds(set) ? 1 : 0;
    return table;
  }

  /** More than half of the votes. */
  static ofVotes(votes: readonly number[]): QuorumTable {
    const table = new QuorumTable(votes.length);
    const half = votes.reduce((sum, vote) => sum + vote, 0) / 2;
    const fill = (undecided: number, set: Mask, sum: number): void => {
      if (sum > half) table.cells.fill(1, set, set + (1 << undecided));
      else for (let i = 0; i < undecided; i++) fill(i, set | (1 << i), sum + (votes[i] as number));
    };
    fill(votes.length, 0, 0);
    return table;
  }

  copy(): QuorumTable {
    return new QuorumTable(this.hostCount, this.cells.slice());
  }

  holds(set: Mask): boolean {
    return this.cells[set] === 1;
  }

  /** Holds a quorum, and has no host to spare. */
  isQuorum(set: Mask): boolean {
    if (!this.holds(set)) return false;
    for (let rest = set; rest !== 0; rest &= rest - 1) if (this.holds(set ^ lowestBit(rest))) return false;
    return true;
  }

  /** The paper's Replace: no subset of `set` holds a quorum any more, and its complement does. */
  replace(set: Mask): void {
    this.remove(set);
    this.add(this.all ^ set);
  }

  /** Shows `visit` each quorum, again and again until a whole round changes nothing. */
  settle(visit: (quorum: Mask) => Mask | undefined): void {
    for (let changed = true; changed; ) {
      changed = false;
      for (let set = 1; set <= this.all; set++) {
        const toReplace = this.isQuorum(set) ? visit(set) : undefined;
        if (toReplace === undefined) continue;
        this.replace(toReplace);
        changed = true;
      }
    }
  }

  list(hosts: readonly string[]): Coterie {
    const quorums: number[][] = [];
    for (let set = 1; set <= this.all; set++) if (this.isQuorum(set)) quorums.push(indicesOf(set));
    return listed(hosts, quorums);
  }

  private add(set: Mask): void {
    if (this.holds(set)) return;
    this.cells[set] = 1;
    for (let rest = this.all ^ set; rest !== 0; rest &= rest - 1) this.add(set | lowestBit(rest));
  }

  private remove(set: Mask): void {
    if (!this.holds(set)) return;
    this.cells[set] = 0;
    for (let rest = set; rest !== 0; rest &= rest - 1) this.remove(set ^ lowestBit(rest));
  }
}
