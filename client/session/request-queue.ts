// A client's unfinished requests: those that wait here, which have surely not run, and those that were sent.
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { NumberedQueue } from "../../core/numbered-queue.js";
import { type Ended, endingOf } from "../../objects/result.js";
import { Op, SESSION_WINDOW } from "../../protocol/requests.js";

const MAX_SENT = 4096;
const MAX_SENT_BYTES = 8 * MiB;
const MAX_QUEUED = 200_000;
const MAX_QUEUED_BYTES = 256 * MiB;

/** Past the usual window, so that calls which wait for a lock cannot keep its release from being sent. */
const MAX_URGENT_BYTES = 32 * MiB;

/** The last numbers of the window are for renewals, which nothing may hold up. */
const KEPT_NUMBERS = 4096;

/** An urgent request has all before it sent at once. One that overtakes does not wait for them at all. */
type Urgency = "none" | "urgent" | "overtakes";

/** One thing that a client asks of the cluster. Exactly one of `onResult` and `onError` is called, once. */
export abstract class SessionRequest {
  /** Its number in the session; 0 until it is first sent. */
  number = 0;
  /** How many kernels, or connections, have been given it. */
  sends = 0;
  sentMs = 0;
  done = false;
  urgency: Urgency = "none";

  /** The payload is `head`, which many requests share, and then `body`. */
  constructor(
    readonly op: number,
    readonly head: Buffer,
    readonly body: Buffer,
    readonly deadlineMs: number,
  ) {}

  get bytes(): number {
    return this.head.length + this.body.length;
  }

  abstract onResult(result: Buffer): void;
  abstract onError(error: IdpsError): void;
}

export type Done = (ended: Ended) => void;

export class CallbackRequest extends SessionRequest {
  onEnd: Done = () => {};

  onResult(result: Buffer): void {
    this.onEnd(endingOf(result));
  }

  onError(error: IdpsError): void {
    this.onEnd({ error });
  }
}

export class RequestQueue {
  readonly sent = new NumberedQueue<SessionRequest>();
  private queue: SessionRequest[] = [];
  private head = 0;
  queued = 0;
  private queuedBytes = 0;
  private urgent = 0;
  sentBytes = 0;
  private lastNumber = 0;
  private nextDeadlineMs = Infinity;

  get size(): number {
    return this.queued + this.sent.size;
  }

  get oldest(): SessionRequest | undefined {
    return this.sent.get(this.sent.first);
  }

  /** Every request through this number is finished. */
  get acked(): number {
    return (this.oldest?.number ?? this.lastNumber + 1) - 1;
  }

  add(request: SessionRequest): void {
    const isFull = this.queued >= MAX_QUEUED || this.queuedBytes + request.bytes > MAX_QUEUED_BYTES;
    // These are bounded by the locks and jobs that were let in.
    if (isFull && request.urgency !== "overtakes" && request.op !== Op.end) {
      request.done = true;
      request.onError(
        new IdpsError("OVERLOADED", "Too many calls are waiting to be sent. Await some before making more."),
      );
      return;
    }
    if (request.urgency === "overtakes") this.queue.splice(this.head, 0, request);
    else this.queue.push(request);
    if (request.urgency !== "none") this.urgent++;
    this.queued++;
    this.queuedBytes += request.bytes;
    this.nextDeadlineMs = Math.min(this.nextDeadlineMs, request.deadlineMs);
  }

  /** Numbers the next waiting request and counts it as sent, if there is room in the window. */
  take(acked: number, isBusy: boolean): SessionRequest | undefined {
    if (this.queued === 0) return undefined;
    while ((this.queue[this.head] as SessionRequest).done) this.head++;
    const request = this.queue[this.head] as SessionRequest;
    const room = SESSION_WINDOW - (this.lastNumber - acked);
    const isFull = this.sent.size >= MAX_SENT || this.sentBytes >= MAX_SENT_BYTES;
    const mustWait =
      isBusy || room <= KEPT_NUMBERS || (isFull && (this.urgent === 0 || this.sentBytes >= MAX_URGENT_BYTES));
    if (request.urgency === "overtakes" ? room <= 0 : mustWait) return undefined;
    this.head++;
    this.leaveQueue(request);
    request.number = ++this.lastNumber;
    this.sent.set(request.number, request);
    this.sentBytes += request.bytes;
    return request;
  }

  private leaveQueue(request: SessionRequest): void {
    this.queued--;
    if (request.urgency !== "none") this.urgent--;
    this.queuedBytes -= request.bytes;
    if (this.queued > 0 && this.queue.length < 2 * this.queued + 1024) return;
    this.queue = this.queued === 0 ? [] : this.queue.slice(this.head).filter((other) => !other.done);
    this.head = 0;
  }

  /** False if it was finished already. */
  finish(request: SessionRequest): boolean {
    if (request.done) return false;
    request.done = true;
    if (request.number === 0) this.leaveQueue(request);
    else if (this.sent.delete(request.number)) this.sentBytes -= request.bytes;
    return true;
  }

  unfinished(): SessionRequest[] {
    return [...this.sent.values(), ...this.queue.slice(this.head).filter((request) => !request.done)];
  }

  overdue(nowMs: number): SessionRequest[] {
    if (nowMs < this.nextDeadlineMs) return [];
    const all = this.unfinished();
    this.nextDeadlineMs = all.reduce(
      (min, { deadlineMs }) => (deadlineMs > nowMs ? Math.min(min, deadlineMs) : min),
      Infinity,
    );
    return all.filter(({ deadlineMs }) => deadlineMs <= nowMs);
  }
}
