// Finds the record of a lock's owner: from the lock table's side, or by its client's session and number for it.
import type { Owner } from "../../locks/table/model.js";
import type { OwnerRecord } from "../directory/object-record.js";

export class Owners {
  readonly byTableOwner = new Map<Owner, OwnerRecord>();
  private readonly bySession = new Map<number, Map<number, OwnerRecord>>();

  add(owner: OwnerRecord): OwnerRecord {
    this.byTableOwner.set(owner.inTable, owner);
    this.bySession.set(owner.session, (this.bySession.get(owner.session) ?? new Map()).set(owner.number, owner));
    return owner;
  }

  delete({ inTable, session, number }: OwnerRecord): void {
    const others = this.bySession.get(session);
    this.byTableOwner.delete(inTable);
    others?.delete(number);
    if (others?.size === 0) this.bySession.delete(session);
  }

  get(session: number, number: number): OwnerRecord | undefined {
    return this.bySession.get(session)?.get(number);
  }

  has(session: number): boolean {
    return this.bySession.has(session);
  }

  /** The youngest first, so that none is granted a lock that an older one of a dead client leaves. */
  of(session: number): OwnerRecord[] {
    return [...(this.bySession.get(session)?.values() ?? [])].reverse();
  }

  /** Each session that has an owner, with its lease. A client names the same lease for all of its own. */
  *leases(): Generator<[session: number, leaseMs: number]> {
    for (const [session, owners] of this.bySession)
      yield [session, (owners.values().next().value as OwnerRecord).leaseMs];
  }
}
