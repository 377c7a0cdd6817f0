import { randomBytes } from "node:crypto";
import type { HostInfo } from "../core/cluster.js";
import { hasKey, type LoadedConfig, readKey } from "../core/config/index.js";
import { IdpsError } from "../core/errors.js";
import { readResult } from "../objects/result.js";
import { ClientCore } from "./core.js";
import { Request } from "./requests.js";
import { type Credentials, tlsDial } from "./tls.js";

export interface WaitOptions {
  /** How long to wait. */
  readonly timeoutMs?: number | undefined;
  /** Ends the wait early. */
  readonly signal?: AbortSignal | undefined;
}

const BUSY_TICK_MS = 20;
const IDLE_TICK_MS = 100;
const DRAIN_MS = 1000;

/** The lesser key, unless only the other is at hand. */
export function credentialsFor(loaded: LoadedConfig, need: "cluster" | "client"): Credentials {
  const kind = need === "client" && !hasKey(loaded, "client") && hasKey(loaded, "cluster") ? "cluster" : need;
  return { kind, key: readKey(loaded, kind) };
}

export function checkWaitOptions({ timeoutMs, signal }: WaitOptions): void {
  if (timeoutMs !== undefined && !(typeof timeoutMs === "number" && timeoutMs > 0)) {
    throw new IdpsError("BAD_INPUT", `timeoutMs must be a number above 0, not ${String(timeoutMs)}.`);
  }
  if (signal !== undefined && !(signal instanceof AbortSignal))
    throw new IdpsError("BAD_INPUT", "signal must be an AbortSignal.");
}

class PromisedRequest extends Request {
  constructor(
    op: number,
    head: Buffer,
    body: Buffer,
    deadlineMs: number,
    public resolve: (value: unknown) => void,
    public onError: (error: unknown) => void,
  ) {
    super(op, head, body, deadlineMs);
  }

  onResult(result: Buffer): void {
    try {
      this.resolve(readResult(result));
    } catch (error) {
      this.onError(error);
    }
  }
}

/** The client's core on real timers and TLS, with promises for its requests. */
export class Connection {
  readonly timeoutMs: number;
  private readonly core: ClientCore;
  private tickedMs = 0;
  private heardMs = 0;
  private timer: NodeJS.Timeout | undefined;
  private timerIsFast = false;
  private scheduled = false;
  private closing: Promise<void> | undefined;
  private closed = false;
  private afterFlush: (() => void) | undefined;
  /** One listener for each signal, however many calls share it. */
  private readonly watched = new WeakMap<AbortSignal, Set<Request>>();

  constructor(
    loaded: LoadedConfig,
    credentials: Credentials,
    preferred: HostInfo | undefined,
    timeoutMs: number | undefined,
  ) {
    const { config } = loaded;
    this.timeoutMs = timeoutMs ?? Math.max(10_000, 2 * config.callLimitMs);
    this.core = new ClientCore({
      config,
      preferred,
      dial: tlsDial(credentials),
      nowMs: () => performance.now(),
      token: () => randomBytes(6).readUIntLE(0, 6),
      wake: () => this.wake(),
    });
    this.tick();
  }

  private wake(): void {
    if (this.scheduled || this.closed) return;
    this.scheduled = true;
    // After the promises that this round settled, so that the calls which they make share a packet.
    queueMicrotask(() => process.nextTick(this.flush));
  }

  private readonly flush = (): void => {
    this.scheduled = false;
    if (this.closed) return;
    this.core.flush();
    // While answers keep coming no tick is needed but for deadlines, and a wake-up costs as much as a call.
    const heardMs = this.core.links.active?.heardMs ?? 0;
    if (!this.timerIsFast) this.arm();
    else if (heardMs > this.heardMs && heardMs - this.tickedMs < BUSY_TICK_MS) this.timer?.refresh();
    this.heardMs = heardMs;
    this.afterFlush?.();
  };

  private readonly tick = (): void => {
    this.tickedMs = performance.now();
    this.core.tick();
    this.arm();
    this.afterFlush?.();
  };

  private arm(): void {
    if (this.closed) return;
    clearTimeout(this.timer);
    this.timerIsFast = this.core.pending > 0 || !this.core.hasSession;
    this.timer = setTimeout(this.tick, this.timerIsFast ? this.core.links.restMs : IDLE_TICK_MS);
  }

  /** Resolves once there is a session. If there is none in time, it closes the connection and rejects. */
  opened(signal: AbortSignal | undefined): Promise<void> {
    const deadlineMs = performance.now() + this.timeoutMs;
    return new Promise((resolve, reject) => {
      this.afterFlush = () => {
        const error = this.core.hasSession ? undefined : this.whyNotOpen(deadlineMs, signal);
        if (!this.core.hasSession && !error) return;
        this.afterFlush = undefined;
        if (!error) return resolve();
        this.shutDown();
        reject(error);
      };
    });
  }

  private whyNotOpen(deadlineMs: number, signal: AbortSignal | undefined): IdpsError | undefined {
    const { links } = this.core;
    if (signal?.aborted)
      return new IdpsError("ABORTED", "Connecting was aborted.", "not-run", { cause: signal.reason });
    const hopeless = links.all.find(({ error }) => error && error.code !== "UNAVAILABLE")?.error;
    const late = performance.now() > deadlineMs;
    if (hopeless && (links.all.every(({ error }) => error) || (late && !links.all.some(({ state }) => state))))
      return hopeless;
    if (!late) return undefined;
    const why = links.active ? `${links.active.host.name} opened no session` : links.explain();
    return new IdpsError(
      "UNAVAILABLE",
      `Cannot connect: ${why}. Start the kernels with "idps kernel", and check them with "idps status".`,
    );
  }

  request(op: number, head: Buffer, body: Buffer, { timeoutMs, signal }: WaitOptions): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.closing) throw new IdpsError("CLOSED", "The client is closed. Call connect() again.");
      if (signal?.aborted)
        throw new IdpsError("ABORTED", "The call was aborted. It did not run.", "not-run", { cause: signal.reason });
      const request = new PromisedRequest(
        op,
        head,
        body,
        performance.now() + (timeoutMs ?? this.timeoutMs),
        resolve,
        reject,
      );
      if (signal) this.watch(request, signal);
      this.core.submit(request);
    });
  }

  private watch(request: PromisedRequest, signal: AbortSignal): void {
    const requests = this.watched.get(signal) ?? new Set<Request>();
    if (!this.watched.has(signal)) {
      this.watched.set(signal, requests);
      const abort = (): void => {
        for (const each of requests) this.core.fail(each, "ABORTED", "The call was aborted.", { cause: signal.reason });
      };
      signal.addEventListener("abort", abort, { once: true });
    }
    requests.add(request);
    for (const name of ["resolve", "onError"] as const) {
      const settle = request[name];
      request[name] = (outcome) => {
        requests.delete(request);
        settle(outcome);
      };
    }
  }

  /** Gives calls that are under way a moment to finish, and fails the rest. */
  close(): Promise<void> {
    const deadlineMs = performance.now() + DRAIN_MS;
    this.closing ??= new Promise((resolve) => {
      this.afterFlush = () => {
        if (this.core.pending > 0 && performance.now() < deadlineMs) return;
        this.shutDown();
        resolve();
      };
      this.wake();
    });
    return this.closing;
  }

  private shutDown(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.core.close();
  }
}
