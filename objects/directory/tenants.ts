import type { Owner } from "../../locks/table/model.js";
import type { OwnerRecord } from "./model.js";

/** Finds a tenant by its owner in the lock table, or by its client's number for it. */
export class Tenants {
  readonly byOwner = new Map<Owner, OwnerRecord>();
  private readonly bySession = new Map<number, Map<number, OwnerRecord>>();

  add(tenant: OwnerRecord): OwnerRecord {
    this.byOwner.set(tenant.owner, tenant);
    this.bySession.set(tenant.session, (this.bySession.get(tenant.session) ?? new Map()).set(tenant.number, tenant));
    return tenant;
  }

  delete({ owner, session, number }: OwnerRecord): void {
    const others = this.bySession.get(session);
    this.byOwner.delete(owner);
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

  /** Each session that has a tenant, with its lease. A client names the same lease for all of its own. */
  *leases(): Generator<[session: number, leaseMs: number]> {
    for (const [session, tenants] of this.bySession)
      yield [session, (tenants.values().next().value as OwnerRecord).leaseMs];
  }
}
