import { type Reader, Writer } from "../../core/bytes.js";
import { IdpsError } from "../../core/errors.js";
import { Notice, Op } from "../../kernel/ledger/commands.js";
import { Ending, Space } from "../../locks/table/model.js";
import type { Lease } from "../lease.js";
import { type Grant, Tenancy } from "../locks/tenancy.js";
import { CallbackRequest } from "../requests.js";

const REMEMBERED_JOBS = 1024;

export interface Job {
  readonly id: number;
  readonly eventId: string;
  readonly from: string;
  readonly attempt: number;
  readonly body: Buffer;
}

export interface ServerOptions {
  readonly name: string;
  readonly concurrency: number;
  /** Calls `done` once, with the result, or with no bytes if it gave up. Gives a function that is told if nobody waits for that any more. */
  run(job: Job, token: bigint, done: (result: Buffer) => void): (why: IdpsError) => void;
  /** It has started or stopped serving, or a job has ended. */
  onChange(): void;
}

/** Serves a name while it holds that name's lock, and otherwise stands by. A state machine. */
export class Server {
  token: bigint | undefined;
  private tenancy: Tenancy | undefined;
  private isStopping = false;
  private readonly queue = new Map<number, Job>();
  /** A job counts until its result is in the log, so that a server which dies leaves no more than these in doubt. */
  private readonly running = new Map<number, (why: IdpsError) => void>();
  private readonly started = new Set<number>();

  constructor(
    private readonly lease: Lease,
    private readonly options: ServerOptions,
  ) {}

  get isIdle(): boolean {
    return this.running.size === 0;
  }

  /** Asks for the lock, unless it has or awaits it. */
  standBy(): void {
    if (this.tenancy || this.isStopping) return;
    const tenancy: Tenancy = new Tenancy(this.lease, "lock", (error) => this.leave(tenancy, error));
    this.tenancy = tenancy;
    this.lease.listeners.set(tenancy.number, (kind, r) => this.onNotice(kind, r));
    tenancy.acquire(
      { keys: [Space.service + this.options.name], mode: "exclusive", type: 1, mayWait: true },
      ({ value, error }) => {
        if (error) {
          this.leave(tenancy, error as IdpsError);
          tenancy.end(Ending.rollBack);
          return;
        }
        this.token = (value as Grant).token;
        this.options.onChange();
        this.pump();
      },
    );
  }

  private leave(tenancy: Tenancy, why: IdpsError): void {
    if (tenancy !== this.tenancy) return;
    this.lease.listeners.delete(tenancy.number);
    this.tenancy = this.token = undefined;
    this.queue.clear();
    for (const abort of this.running.values()) abort(why);
    this.options.onChange();
  }

  private onNotice(kind: number, r: Reader): void {
    const id = r.uint();
    if (kind === Notice.recall) {
      this.queue.delete(id);
      this.running.get(id)?.(new IdpsError("TIMEOUT", "The object no longer waits for this call.", "unknown"));
      this.finish(id);
    } else {
      this.queue.set(id, { id, eventId: r.string(), from: r.string(), attempt: r.uint(), body: r.rest() });
      this.pump();
    }
  }

  private pump(): void {
    for (const job of this.queue.values()) {
      this.tenancy?.review();
      if (this.token === undefined || this.isStopping || this.running.size >= this.options.concurrency) return;
      // It is given again if this server loses the lock and gets it back, and is done again only if it was given up.
      if (this.running.has(job.id)) return;
      this.queue.delete(job.id);
      if (this.started.has(job.id)) continue;
      this.started.add(job.id);
      for (const old of this.started) if (this.started.size <= REMEMBERED_JOBS || !this.started.delete(old)) break;
      this.running.set(job.id, () => {});
      const abort = this.options.run(job, this.token, (result) => this.report(job.id, result));
      if (this.running.has(job.id)) this.running.set(job.id, abort);
    }
  }

  private report(id: number, result: Buffer): void {
    if (result.length === 0) {
      this.started.delete(id);
      this.finish(id);
      return;
    }
    const request = new CallbackRequest(Op.jobResult, new Writer(8).uint(id).finish(), result, Infinity);
    request.urgency = "overtakes";
    request.onEnd = ({ error }) => {
      const isWorthRepeating = error instanceof IdpsError && error.code !== "CLOSED" && request.sends > 0;
      if (isWorthRepeating) this.report(id, result);
      else this.finish(id);
    };
    this.lease.sender.submit(request);
  }

  private finish(id: number): void {
    if (!this.running.delete(id)) return;
    this.options.onChange();
    this.pump();
  }

  /** Starts no more jobs. */
  drain(): void {
    this.isStopping = true;
  }

  stop(done: () => void): void {
    const { tenancy } = this;
    this.isStopping = true;
    if (!tenancy) done();
    else {
      this.leave(tenancy, new IdpsError("CLOSED", "The service was closed."));
      tenancy.end(Ending.commit, done);
    }
  }
}
