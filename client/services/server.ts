// Takes objects' calls to a service while it holds that service's lock, and otherwise stands by. A state machine.
import { type Reader, Writer } from "../../core/bytes.js";
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { Ending, Space } from "../../locks/table/model.js";
import { Notice, Op } from "../../protocol/requests.js";
import type { Lease } from "../locks/lease.js";
import { type LockGrant, LockOwner } from "../locks/lock-owner.js";
import { CallbackRequest } from "../session/request-queue.js";

const REMEMBERED_JOBS = 1024;
const REMEMBERED_BYTES = 32 * MiB;

export interface ServiceJob {
  readonly id: number;
  readonly eventId: string;
  readonly from: string;
  readonly attempt: number;
  readonly body: Buffer;
}

interface ServerOptions {
  readonly name: string;
  readonly concurrency: number;
  /** Calls `done` once, with the result, or no bytes if it gave up. Gives a function that aborts the job. */
  run(job: ServiceJob, token: bigint, done: (result: Buffer) => void): (why: IdpsError) => void;
  /** It has started or stopped serving, or a job has ended. */
  onChange(): void;
}

interface Running {
  readonly id: number;
  abort(why: IdpsError): void;
}

export class ServiceServer {
  token: bigint | undefined;
  private owner: LockOwner | undefined;
  private isStopping = false;
  private readonly queue = new Map<number, ServiceJob>();
  /** A job counts until its result is in the log, so that a server which dies leaves no more than these in doubt. */
  private readonly running = new Map<string, Running>();
  /** Both go by event ID, since a cluster that is founded anew uses the jobs' ids again. */
  private readonly results = new Map<string, Buffer>();
  private resultBytes = 0;

  constructor(
    private readonly lease: Lease,
    private readonly options: ServerOptions,
  ) {}

  get isIdle(): boolean {
    return this.running.size === 0;
  }

  /** Stops serving if the lease has lapsed. */
  review(): void {
    this.owner?.review();
  }

  /** Asks for the lock, unless it has or awaits it. */
  standBy(): void {
    if (this.owner || this.isStopping) return;
    const owner: LockOwner = new LockOwner(this.lease, "lock", (error) => this.leave(owner, error));
    this.owner = owner;
    this.lease.listeners.set(owner.number, (kind, r) => this.onNotice(kind, r));
    const keys = [Space.service + this.options.name];
    owner.acquire({ keys, mode: "exclusive", type: 1, mayWait: true }, ({ value, error }) => {
      if (error) {
        this.leave(owner, error as IdpsError);
        owner.end(Ending.rollBack);
        return;
      }
      this.token = (value as LockGrant).token;
      this.options.onChange();
      this.pump();
    });
  }

  private leave(owner: LockOwner, why: IdpsError): void {
    if (owner !== this.owner) return;
    this.lease.listeners.delete(owner.number);
    this.owner = this.token = undefined;
    this.queue.clear();
    for (const { abort } of this.running.values()) abort(why);
    this.options.onChange();
  }

  private onNotice(kind: number, r: Reader): void {
    const id = r.uint();
    if (kind === Notice.recall) {
      this.queue.delete(id);
      // It keeps its place until its method ends, or the next would run beside it.
      for (const running of this.running.values())
        if (running.id === id)
          running.abort(new IdpsError("TIMEOUT", "The object no longer waits for this call.", "unknown"));
    } else {
      this.queue.set(id, { id, eventId: r.string(), from: r.string(), attempt: r.uint(), body: r.rest() });
      this.pump();
    }
  }

  private pump(): void {
    for (const job of this.queue.values()) {
      this.review();
      if (this.token === undefined || this.isStopping || this.running.size >= this.options.concurrency) return;
      // It is given again if this server loses the lock and gets it back, and is done again only if it was given up.
      if (this.running.has(job.eventId)) return;
      this.queue.delete(job.id);
      const running: Running = { id: job.id, abort: () => {} };
      this.running.set(job.eventId, running);
      const known = this.results.get(job.eventId);
      // A cluster that was restored from a backup has not heard it.
      if (known) this.report(job, known);
      else running.abort = this.options.run(job, this.token, (result) => this.onDone(job, result));
    }
  }

  private onDone(job: ServiceJob, result: Buffer): void {
    if (result.length === 0) {
      this.finish(job);
      return;
    }
    this.results.set(job.eventId, result);
    this.resultBytes += result.length;
    for (const [eventId, { length }] of this.results) {
      if (this.results.size <= REMEMBERED_JOBS && this.resultBytes <= REMEMBERED_BYTES) break;
      this.results.delete(eventId);
      this.resultBytes -= length;
    }
    this.report(job, result);
  }

  private report(job: ServiceJob, result: Buffer): void {
    const head = new Writer().uint(job.id).string(job.eventId).finish();
    const request = new CallbackRequest(Op.jobResult, head, result, Infinity);
    request.urgency = "overtakes";
    request.onEnd = ({ error }) => {
      const isWorthRepeating = error instanceof IdpsError && error.code !== "CLOSED" && request.sends > 0;
      if (isWorthRepeating) this.report(job, result);
      else this.finish(job);
    };
    this.lease.sender.submit(request);
  }

  private finish({ eventId }: ServiceJob): void {
    if (!this.running.delete(eventId)) return;
    this.options.onChange();
    this.pump();
  }

  /** Starts no more jobs. */
  drain(): void {
    this.isStopping = true;
  }

  stop(done: () => void): void {
    const { owner } = this;
    this.isStopping = true;
    if (!owner) done();
    else {
      this.leave(owner, new IdpsError("CLOSED", "The service was closed."));
      owner.end(Ending.commit, done);
    }
  }
}
