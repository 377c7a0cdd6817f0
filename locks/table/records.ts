// Saves and loads the lock table. The graphs are not stored: they follow from the holds, claims and queues.
import type { Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import {
  type Guarded,
  type LockMode,
  type LockType,
  OWNER_KINDS,
  type Party,
  Request,
  type Resource,
} from "./model.js";
import type { LockTable } from "./table.js";

interface PayloadReader {
  payload(r: Reader): unknown;
  party(id: number): Party;
  subject(id: number): Guarded;
}

export const writeMode = (w: Writer, mode: LockMode): Writer => w.bool(mode === "shared");
export const readMode = (r: Reader): LockMode => (r.bool() ? "shared" : "exclusive");
export const readType = (r: Reader): LockType => (r.u8() === 2 ? 2 : 1);

export function known<T>(found: T | undefined, what: string): T {
  if (found === undefined) throw new Malformed(`a record names ${what} that is not there`);
  return found;
}

/** The requests that wait, oldest first. */
export function waitingRequests(table: LockTable): Request[] {
  const requests = new Set<Request>();
  for (const { queue } of table.resources.values())
    if (queue.size > 0) for (const request of queue) requests.add(request);
  return [...requests].sort((a, b) => a.id - b.id);
}

/** Yields often, so that the host can do other work between. */
export function* writeTable(w: Writer, table: LockTable, writePayload: (payload: unknown) => void): Generator<void> {
  function* each<T>(items: readonly T[], write: (item: T) => void): Generator<void> {
    w.uint(items.length);
    for (const item of items) yield write(item);
  }
  const resources = [...table.resources.values()];
  const places = new Map<Resource, number>();
  const name = (resource: Resource): Writer => w.uint(places.get(resource) as number);
  w.uint(table.nextId).uint(table.token);
  yield* each([...table.abandoned], (key) => w.string(key));
  yield* each(resources, (resource) => {
    places.set(resource, places.size);
    w.string(resource.key).uint(resource.subject?.id ?? 0);
  });
  yield* each([...table.owners.values()], ({ id, kind, label, attempt, holds, claims }) => {
    w.u8(OWNER_KINDS.indexOf(kind)).string(label).uint(id).uint(attempt);
    w.list([...holds], ([resource, { mode, type, token }]) => writeMode(name(resource), mode).u8(type).uint(token));
    w.list([...claims], ([resource, mode]) => writeMode(name(resource), mode));
  });
  yield* each(waitingRequests(table), ({ id, owner, wait, resources: wanted, mode, type, payload }) => {
    w.uint(id).uint(owner?.id ?? 0);
    w.uint(owner ? 0 : (wait?.from.id ?? 0));
    writeMode(w.list(wanted, name), mode).u8(type);
    writePayload(payload);
  });
  for (const { queue } of resources) yield void w.list([...queue], ({ id }) => w.uint(id));
}

/** The table must be empty. */
export function readTable(r: Reader, table: LockTable, read: PayloadReader): void {
  table.nextId = r.uint();
  table.token = r.uint();
  r.list(() => table.abandoned.add(r.string()));
  const resources = r.list(() => {
    const [key, subject] = [r.string(), r.uint()];
    return table.resource(key, subject ? read.subject(subject) : undefined);
  });
  const resource = (): Resource => known(resources[r.uint()], "a resource");
  r.list(() => {
    const owner = table.open(known(OWNER_KINDS[r.u8()], "a kind of owner"), r.string(), r.uint());
    owner.attempt = r.uint();
    r.list(() => table.hold(owner, resource(), readMode(r), readType(r), r.uint()));
    r.list(() => {
      const claimed = resource();
      owner.claims.set(claimed, readMode(r));
      claimed.claimers.add(owner);
    });
  });
  const requests = new Map<number, Request>();
  r.list(() => {
    const [id, owner, waiter] = [r.uint(), r.uint(), r.uint()];
    const request = new Request(id, {
      owner: owner ? known(table.owners.get(owner), "an owner") : undefined,
      waiter: waiter ? read.party(waiter) : undefined,
      resources: r.list(resource),
      mode: readMode(r),
      type: readType(r),
      payload: read.payload(r),
    });
    requests.set(id, request);
    table.admit(request);
  });
  for (const each of resources) {
    each.queue.replace(r.list(() => known(requests.get(r.uint()), "a request")));
    each.entangled = true;
  }
  for (const owner of table.owners.values()) if (owner.pinned) table.claims.update(owner);
  table.settle();
}
