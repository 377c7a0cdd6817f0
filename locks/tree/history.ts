// A member's copy of its group's ordered messages and grants. Any two copies differ only in how far they reach.
import { invariant } from "../../core/errors.js";
import { type Asker, type FloorGrant, type Free, type GroupEntry, weightOf } from "./packets.js";

export class GroupHistory {
  /** Every member has the entries through this one, so they need not be kept. */
  stable: number;
  /** Of the entries that are kept. */
  weight: number;

  constructor(
    public position = 0,
    public floor: FloorGrant | Free = { is: "free", abandoned: false },
    private readonly kept: GroupEntry[] = [],
  ) {
    this.stable = position - kept.length;
    this.weight = kept.reduce((sum, entry) => sum + weightOf(entry), 0);
  }

  get holder(): FloorGrant | undefined {
    return this.floor.is === "grant" ? this.floor : undefined;
  }

  isHeldBy({ member, ask }: Asker): boolean {
    return this.holder?.member === member && this.holder.ask === ask;
  }

  append(entry: GroupEntry): void {
    this.kept.push(entry);
    this.position++;
    this.weight += weightOf(entry);
    if (entry.is !== "message") this.floor = entry;
  }

  /** Whether it can bring up a member that is at `position`, or has no state. */
  canSupply(position: number | undefined): boolean {
    return position === undefined || (position >= this.stable && position <= this.position);
  }

  after(position: number): GroupEntry[] {
    invariant(position >= this.stable, "no member lacks a stable entry");
    return this.kept.slice(position - this.stable);
  }

  trim(stable: number): void {
    if (stable <= this.stable) return;
    invariant(stable <= this.position, "this member has every stable entry");
    for (const entry of this.kept.splice(0, stable - this.stable)) this.weight -= weightOf(entry);
    this.stable = stable;
  }
}
