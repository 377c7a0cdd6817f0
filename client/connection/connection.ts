// Runs a ClientSession on a platform's timers and sockets, with promises for its requests.
import type { ClusterConfig, HostInfo } from "../../core/cluster.js";
import { IdpsError, type Outcome } from "../../core/errors.js";
import { MIN_LEASE_MS } from "../../core/limits.js";
import { isMajorityOf } from "../../locks/quorum/pick.js";
import { type Ended, readResult } from "../../objects/result.js";
import { ClientSession } from "../session/client-session.js";
import { type Done, SessionRequest } from "../session/request-queue.js";
import type { Platform, PlatformTimer } from "./platform.js";
import { onAbort, type WaitOptions } from "./wait-options.js";

export interface WaitTerms extends WaitOptions {
  /** What is waited for, as it reads in a sentence. */
  readonly what: string;
  /** What may have become of it, if the wait is given up. */
  readonly outcome: Outcome;
  /** Why the cluster could not have answered, if it could not. Default: no kernel serves. */
  readonly obstacle?: (() => string | undefined) | undefined;
  /** Default: "waits". */
  readonly counter?: "waits" | "streams";
  /** Ends the wait with its own reason. */
  readonly interrupt?: AbortSignal | undefined;
}

/** What must be closed before its connection is. */
export interface Dependent {
  close(): Promise<void>;
}

export interface ConnectionOptions {
  readonly preferred?: HostInfo | undefined;
  readonly timeoutMs?: number | undefined;
  readonly leaseMs?: number | undefined;
}

/** How long a client that has quorum locks to take waits for a session, before it goes on without one. */
const SESSION_GRACE_MS = 1000;
const BUSY_TICK_MS = 20;
const LEASE_TICK_MS = 25;
const IDLE_TICK_MS = 100;
const DRAIN_MS = 1000;

class PromisedRequest<T> extends SessionRequest {
  constructor(
    op: number,
    head: Buffer,
    body: Buffer,
    deadlineMs: number,
    public resolve: (value: T) => void,
    public onError: (error: unknown) => void,
  ) {
    super(op, head, body, deadlineMs);
  }

  onResult(result: Buffer): void {
    try {
      this.resolve(readResult(result) as T);
    } catch (error) {
      this.onError(error);
    }
  }
}

export class Connection {
  readonly timeoutMs: number;
  readonly session: ClientSession;
  /** Counts the waits that are not for a request. */
  waits = 0;
  /** Counts apart those for an event with no deadline, through which simulated time may be skipped. */
  streams = 0;
  readonly dependents = new Set<Dependent>();
  private readonly stopFollowing: (() => void) | undefined;
  private tickedMs = 0;
  private heardMs = 0;
  private timer: PlatformTimer | undefined;
  private timerIsFast = false;
  private scheduled = false;
  private closing: Promise<void> | undefined;
  private closed = false;
  private afterFlush: (() => void) | undefined;

  constructor(
    readonly config: ClusterConfig,
    readonly platform: Platform,
    { preferred, timeoutMs, leaseMs }: ConnectionOptions = {},
  ) {
    this.timeoutMs = timeoutMs ?? Math.max(10_000, 2 * config.callLimitMs);
    this.session = new ClientSession({
      ...platform,
      config,
      preferred,
      leaseMs: leaseMs ?? Math.max(MIN_LEASE_MS, Math.min(config.leaseMs, config.sessionMs)),
      wake: () => this.wake(),
    });
    this.stopFollowing = platform.followFiles?.(this.session.links);
    this.tick();
  }

  /** Whether anything that its user may be awaiting is unfinished. */
  get isWaiting(): boolean {
    return !this.closed && (this.afterFlush !== undefined || this.session.pending + this.waits + this.streams > 0);
  }

  private wake(): void {
    if (this.scheduled || this.closed) return;
    this.scheduled = true;
    this.platform.onWork?.();
    // After the promises that this round settled, so that the calls which they make share a packet.
    queueMicrotask(() => process.nextTick(this.flush));
  }

  private readonly flush = (): void => {
    this.scheduled = false;
    if (this.closed) return;
    this.session.flush();
    // While answers keep coming no tick is needed but for deadlines, and a wake-up costs as much as a call.
    const heardMs = this.session.links.active?.heardMs ?? 0;
    if (!this.timerIsFast) this.arm();
    else if (heardMs > this.heardMs && heardMs - this.tickedMs < BUSY_TICK_MS) this.timer?.refresh();
    this.heardMs = heardMs;
    this.afterFlush?.();
  };

  private readonly tick = (): void => {
    this.tickedMs = this.platform.nowMs();
    this.session.tick();
    this.arm();
    this.afterFlush?.();
  };

  private arm(): void {
    if (this.closed) return;
    this.timer?.cancel();
    this.timerIsFast = this.session.pending > 0 || this.session.id === 0;
    const idleMs = this.session.lease.holders.size + this.session.direct.size > 0 ? LEASE_TICK_MS : IDLE_TICK_MS;
    this.timer = this.platform.after(this.timerIsFast ? this.session.links.restMs : idleMs, this.tick);
  }

  /** Resolves once there is a session. If there is none in time, it closes the connection and rejects. */
  opened(signal?: AbortSignal): Promise<void> {
    const deadlineMs = this.platform.nowMs() + this.timeoutMs;
    const graceMs = this.platform.nowMs() + Math.min(SESSION_GRACE_MS, this.timeoutMs / 2);
    return new Promise((resolve, reject) => {
      this.afterFlush = () => {
        const isOpen = this.session.id !== 0 || (this.platform.nowMs() > graceMs && this.reachesSharers);
        const error = isOpen ? undefined : this.whyNotOpen(deadlineMs, signal);
        if (!isOpen && !error) return;
        this.afterFlush = undefined;
        if (!error) return resolve();
        this.shutDown();
        reject(error);
      };
    });
  }

  /** Quorum locks need no sequencer, and so no session. */
  private get reachesSharers(): boolean {
    const { links } = this.session;
    for (const { hosts } of this.config.locks) for (const id of hosts) links.keep(id);
    return this.config.locks.some(({ hosts }) =>
      isMajorityOf(hosts, (id) => links.all.some(({ host, state }) => host.id === id && state)),
    );
  }

  private whyNotOpen(deadlineMs: number, signal: AbortSignal | undefined): IdpsError | undefined {
    const { links } = this.session;
    if (signal?.aborted)
      return new IdpsError("ABORTED", "Connecting was aborted.", "not-run", { cause: signal.reason });
    const hopeless = links.all.find(({ error }) => error && error.code !== "UNAVAILABLE")?.error;
    const late = this.platform.nowMs() > deadlineMs;
    if (hopeless && (links.all.every(({ error }) => error) || (late && !links.all.some(({ state }) => state))))
      return hopeless;
    if (!late) return undefined;
    const why = links.active ? `${links.active.host.name} opened no session` : links.explain();
    return new IdpsError(
      "UNAVAILABLE",
      `Cannot connect: ${why}. Start the kernels with "idps kernel", and check them with "idps status". If they have moved, copy the cluster's file here.`,
    );
  }

  checkOpen(signal?: AbortSignal): void {
    if (this.closing) throw new IdpsError("CLOSED", "The client is closed. Call connect() again.");
    if (signal?.aborted)
      throw new IdpsError("ABORTED", "The call was aborted. It did not run.", "not-run", { cause: signal.reason });
  }

  request<T = unknown>(op: number, head: Buffer, body: Buffer, { timeoutMs, signal }: WaitOptions = {}): Promise<T> {
    return new Promise((resolve, reject) => {
      this.checkOpen(signal);
      const deadlineMs = this.platform.nowMs() + (timeoutMs ?? this.timeoutMs);
      const request = new PromisedRequest(op, head, body, deadlineMs, resolve, reject);
      if (signal) this.watch(request, signal);
      this.session.submit(request);
    });
  }

  private watch<T>(request: PromisedRequest<T>, signal: AbortSignal): void {
    const stop = onAbort(signal, () =>
      this.session.fail(request, "ABORTED", "The call was aborted.", { cause: signal.reason }),
    );
    for (const name of ["resolve", "onError"] as const) {
      const settle = request[name];
      request[name] = (outcome: unknown) => {
        stop();
        settle(outcome as T);
      };
    }
  }

  /** Puts a deadline and a signal on what `start` begins. It may give a function that takes that back. */
  waitFor<T>(wait: WaitTerms, start: (done: Done) => unknown): Promise<T> {
    const { what, outcome, signal, counter = "waits", timeoutMs = this.timeoutMs } = wait;
    return new Promise((resolve, reject) => {
      let cancel: unknown;
      let isOver = false;
      this[counter]++;
      const finish = (ended: Ended): void => {
        if (isOver) return;
        isOver = true;
        this[counter]--;
        timer?.cancel();
        for (const unwatch of watches) unwatch();
        if (ended.error) reject(ended.error);
        else resolve(ended.value as T);
      };
      const giveUp = (error: IdpsError): void => {
        finish({ error });
        if (typeof cancel === "function") cancel();
      };
      const abort = (): void =>
        giveUp(new IdpsError("ABORTED", `The wait for ${what} was aborted.`, outcome, { cause: signal?.reason }));
      const expire = (): void => {
        const { links } = this.session;
        const waited = `Waited ${timeoutMs} ms in vain for ${what}`;
        const obstacle = wait.obstacle ? wait.obstacle() : links.active ? undefined : links.explain();
        if (obstacle === undefined) giveUp(new IdpsError("TIMEOUT", `${waited}.`, outcome));
        else giveUp(new IdpsError("UNAVAILABLE", `${waited}: ${obstacle}.`, outcome));
      };
      const timer = timeoutMs === Infinity ? undefined : this.platform.after(timeoutMs, expire);
      const watches = [onAbort(signal, abort), onAbort(wait.interrupt, () => giveUp(wait.interrupt?.reason))];
      if (wait.interrupt?.aborted) giveUp(wait.interrupt.reason);
      else if (signal?.aborted) abort();
      else cancel = start(finish);
    });
  }

  /** Gives calls that are under way a moment to finish, and fails the rest. */
  close(): Promise<void> {
    const dependents = [...this.dependents].map((dependent) => dependent.close());
    this.closing ??= dependents.length > 0 ? Promise.all(dependents).then(() => this.drain()) : this.drain();
    return this.closing;
  }

  private drain(): Promise<void> {
    const deadlineMs = this.platform.nowMs() + DRAIN_MS;
    return new Promise((resolve) => {
      this.afterFlush = () => {
        if (this.session.pending > 0 && this.platform.nowMs() < deadlineMs) return;
        this.shutDown();
        resolve();
      };
      this.wake();
    });
  }

  private shutDown(): void {
    this.closed = true;
    this.timer?.cancel();
    this.stopFollowing?.();
    this.session.close();
  }
}
