// Objects' calls to services, which run outside the cluster. A service's server is whoever holds the lock of its name,
// so standing by, leases and takeover are left to the lock table.
import { ownCopy, type Reader, type Writer } from "../../core/bytes.js";
import { type Owner, type Resource, Space } from "../../locks/table/model.js";
import { finishPending, respond } from "../calls/answers.js";
import type { Directory } from "../directory/directory.js";
import type { Feature } from "../directory/feature.js";
import type { Call, Caller, OwnerRecord, ReplyTo } from "../directory/object-record.js";
import type { PendingKind, PendingOperation } from "../directory/pending.js";
import { OutputKind } from "../output-kinds.js";
import { failureResult } from "../result.js";
import type { Timers } from "../timers/timers.js";

const IN_TRANSACTION = failureResult(
  "FORBIDDEN",
  "not-run",
  "A transaction that may run again cannot call a service. Take a type-2 lock first, or use this.ctx.send.",
);

export interface ServiceRequest extends PendingOperation {
  readonly service: string;
  readonly eventId: string;
  readonly from: string;
  readonly body: Buffer;
  /** How many servers have been given it. */
  attempts: number;
}

/** The way to the clients that serve. */
export interface Servers {
  assign(server: OwnerRecord, request: ServiceRequest): void;
  /** It need not be started any more. */
  recall(server: OwnerRecord, request: ServiceRequest): void;
}

export class Services implements Feature, PendingKind {
  readonly requests: Feature["requests"] = { [OutputKind.service]: (call, to, r) => this.call(call, to, r) };

  constructor(
    private readonly directory: Directory,
    private readonly timers: Timers,
    private readonly servers: Servers,
  ) {}

  /** In the order in which they were made. */
  get unanswered(): ServiceRequest[] {
    return [...this.directory.pending.all.values()].filter(({ kind }) => kind === this) as ServiceRequest[];
  }

  private serverOf(service: string): OwnerRecord | undefined {
    const [owner] = this.directory.locks.resources.get(Space.service + service)?.holders ?? [];
    return this.directory.owners.byTableOwner.get(owner as Owner);
  }

  private call({ object, number, transaction }: Call, to: ReplyTo & { caller: Caller }, r: Reader): void {
    const { directory } = this;
    const [service, timeoutMs, body] = [r.string(), r.uint(), ownCopy(r.rest())];
    const refusal = transaction && !transaction.inTable.pinned ? IN_TRANSACTION : directory.pending.overload;
    if (refusal) {
      respond(directory, to, refusal);
      return;
    }
    const id = directory.nextId++;
    const eventId = `${directory.salt.toString(16)}-${object.id}-${number}-${to.caller.counter}`;
    const head = { kind: this, id, to, deadline: this.timers.set(id, timeoutMs) };
    this.assign(directory.pending.put({ ...head, service, eventId, from: object.name, body, attempts: 0 }));
  }

  /** A server whose grant is still to be followed up will be given every request then. */
  assign(request: ServiceRequest, server = this.serverOf(request.service)): void {
    if (!server?.isServing) return;
    this.directory.pending.put(request).attempts++;
    this.servers.assign(server, request);
  }

  onGranted(server: OwnerRecord, resources: readonly Resource[]): void {
    for (const { key, name } of resources) {
      if (!key.startsWith(Space.service)) continue;
      server.isServing = true;
      for (const request of this.unanswered) if (request.service === name) this.assign(request, server);
    }
  }

  /**
   * The first result counts, even from a server that has been replaced: it did do the work. One that has outlived its
   * cluster may report another request with the same id.
   */
  report(id: number, eventId: string, result: Buffer): void {
    const request = this.directory.pending.all.get(id) as ServiceRequest | undefined;
    if (request?.kind === this && request.eventId === eventId) this.finish(request, result, false);
  }

  onTimer(request: ServiceRequest): void {
    const name = JSON.stringify(request.service);
    const unserved = `Nobody served ${name} by the call's deadline. Start a process that calls cluster.serve(${name}, …).`;
    const result =
      request.attempts === 0
        ? failureResult("UNAVAILABLE", "not-run", unserved)
        : failureResult("TIMEOUT", "unknown", `The service ${name} had not answered by the call's deadline.`);
    this.finish(request, result, true);
  }

  private finish(request: ServiceRequest, result: Buffer, isLate: boolean): void {
    const server = this.serverOf(request.service);
    if (server && (request.attempts > 1 || isLate)) this.servers.recall(server, request);
    finishPending(this.directory, this.timers, request, result);
  }

  write(w: Writer, { service, eventId, from, body, attempts }: ServiceRequest): Writer {
    return w.string(service).string(eventId).string(from).bytes(body).uint(attempts);
  }

  read(head: PendingOperation, r: Reader): ServiceRequest {
    return { ...head, service: r.string(), eventId: r.string(), from: r.string(), body: r.bytes(), attempts: r.uint() };
  }
}
