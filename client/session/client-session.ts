// The client's state machine: keeps a session open, and sends each request until it has its one result.
import { NO_BYTES, type Reader, type Writer } from "../../core/bytes.js";
import type { ClusterConfig, HostInfo } from "../../core/cluster.js";
import { type ErrorCode, IdpsError } from "../../core/errors.js";
import { KiB, SLOW_BYTES_A_MS } from "../../core/limits.js";
import { finishPacket, startPacket, ToClient, ToKernel } from "../../protocol/packets.js";
import { Op } from "../../protocol/requests.js";
import type { Platform } from "../connection/platform.js";
import { DirectLocks } from "../locks/direct/direct-locks.js";
import { Lease } from "../locks/lease.js";
import { EventFetcher } from "../topics/event-fetcher.js";
import type { Pipe } from "../transport/dial.js";
import { LinkPool, type PooledLink } from "../transport/link-pool.js";
import { explained, versionsHint } from "./error-hints.js";
import { RequestQueue, type SessionRequest } from "./request-queue.js";

const PACKET_BYTES = 32 * KiB;
const EAGER_REQUESTS = 256;
const ACK_DELAY_MS = 50;
const REOPEN_MS = 1000;
const MAX_REMIND_MS = 500;

interface SessionOptions extends Pick<Platform, "dial" | "label" | "nowMs" | "token"> {
  readonly config: ClusterConfig;
  readonly preferred: HostInfo | undefined;
  readonly leaseMs: number;
  /** Asks for `flush` to be called soon. */
  wake(): void;
}

export class ClientSession {
  readonly links: LinkPool;
  readonly lease: Lease;
  readonly events: EventFetcher;
  readonly direct: DirectLocks;
  private readonly requests = new RequestQueue();
  /** 0 while no session is open. */
  id = 0;
  /** The highest request given up unanswered. The cluster never takes back a later one that is acknowledged. */
  private doubtful = 0;
  private readonly queried = new Set<number>();
  private opening: { readonly token: number; sentMs: number } | undefined;
  /** The connection that has been given every request in `requests.sent`. */
  private pipe: Pipe | undefined;
  private told = { acked: 0, atMs: 0 };
  private waitingSinceMs: number | undefined;
  private reminder = { oldest: 0, dueMs: 0, delayMs: 0 };
  /** What each connection's kernel has said of the hosts' versions. */
  private readonly versionDifferences = new WeakMap<object, string>();

  constructor(private readonly options: SessionOptions) {
    const { config, preferred, dial, nowMs, wake } = options;
    const hosts = config.hosts.toSorted((a, b) => Number(a.role !== "voter") - Number(b.role !== "voter"));
    const onPacket = this.onPacket.bind(this);
    this.lease = new Lease(this, options);
    const unansweredBytes = (): number => this.requests.sentBytes;
    this.links = new LinkPool({
      hosts,
      preferred,
      timing: config.timing,
      dial,
      nowMs,
      unansweredBytes,
      onPacket,
      wake,
    });
    this.events = new EventFetcher(this.links);
    this.direct = new DirectLocks(this.links, options);
  }

  private get differences(): string {
    return (this.pipe && this.versionDifferences.get(this.pipe)) ?? "";
  }

  get pending(): number {
    return this.requests.size;
  }

  submit(request: SessionRequest): void {
    this.requests.add(request);
    // The kernels work on the first part of a burst while this process is still making the rest.
    if (this.requests.queued === EAGER_REQUESTS) this.flush();
    this.options.wake();
  }

  /** Gives a request up. One that was sent may still run, though never after a later one. */
  fail(request: SessionRequest, code: ErrorCode, why: string, options?: ErrorOptions): void {
    if (!this.requests.finish(request)) return;
    const sent = request.sends > 0;
    this.doubtful = Math.max(this.doubtful, request.number);
    const outcome = sent ? "It may or may not have run." : "It did not run.";
    const hint = sent && code === "TIMEOUT" ? versionsHint(this.differences) : "";
    request.onError(new IdpsError(code, `${why} ${outcome}${hint}`, sent ? "unknown" : "not-run", options));
    this.options.wake();
  }

  private onPacket(link: PooledLink, type: number, r: Reader): void {
    if (type === ToClient.opened) this.onOpened(link, r.uint(), r.uint());
    else if (type === ToClient.events) this.events.onEvents(r);
    else if (type === ToClient.versions) this.versionDifferences.set(link.pipe ?? link, r.string());
    else if (type === ToClient.direct) this.direct.receive(link, r);
    else if (type === ToClient.pong || type === ToClient.admin || r.uint() !== this.id) return;
    else if (type === ToClient.results) {
      const oldest = this.requests.oldest;
      while (r.more) this.settle(this.requests.sent.get(r.uint()), r.bytes());
      if (oldest?.done && oldest.sends === 1) this.links.noteRoundTrip(this.options.nowMs() - oldest.sentMs);
    } else if (type === ToClient.refused) {
      const result = r.bytes();
      while (r.more) this.refuse(link, this.requests.sent.get(r.uint()), result);
    } else if (type === ToClient.expired) this.expire(r.uint());
    else if (type === ToClient.notice) this.lease.onNotice(r.uint(), r);
    else if (type === ToClient.query) this.queried.add(r.uint());
    this.options.wake();
  }

  private onOpened(link: PooledLink, token: number, id: number): void {
    if (!id) return;
    if (token === this.opening?.token) [this.id, this.opening] = [id, undefined];
    // Each kernel that was asked opens a session, and a spare one would take up a place until it expired.
    else if (id !== this.id) link.send(finishPacket(startPacket(ToKernel.close).uint(id)));
  }

  private settle(request: SessionRequest | undefined, result: Buffer): void {
    if (request && this.requests.finish(request)) request.onResult(explained(result, this.differences));
  }

  private refuse(link: PooledLink, request: SessionRequest | undefined, result: Buffer): void {
    if (request && request.sends > 1) this.fail(request, "OVERLOADED", `${link.host.name} would not take the call.`);
    else this.settle(request, result);
  }

  /** What was sent in the old session fails, since nothing could tell a repeat any more. New requests get a new one. */
  private expire(firstRefused: number): void {
    const why = "The cluster had not heard from this client for too long, and ended its session.";
    this.id = 0;
    this.lease.end(new IdpsError("SESSION_EXPIRED", `${why} It holds no lock now.`));
    for (const request of this.requests.sent.values()) {
      if (firstRefused > 0 && request.number >= firstRefused && request.sends === 1) request.sends = 0;
      this.fail(request, "SESSION_EXPIRED", why);
    }
  }

  /** Runs time-outs. Call it every few milliseconds while requests are pending, and now and then otherwise. */
  tick(): void {
    const nowMs = this.options.nowMs();
    this.links.tick(nowMs, this.waitingSinceMs);
    for (const request of this.requests.overdue(nowMs)) this.failLate(request);
    this.lease.tick();
    this.events.tick(nowMs);
    this.direct.tick();
    this.flush();
  }

  private failLate(request: SessionRequest): void {
    if (this.links.active) this.fail(request, "TIMEOUT", "The call had no answer by its deadline.");
    else this.fail(request, "UNAVAILABLE", `No kernel could take the call: ${this.links.explain()}.`);
  }

  flush(): void {
    const nowMs = this.options.nowMs();
    const link = this.links.choose();
    const moved = link?.pipe !== this.pipe;
    this.pipe = link?.pipe;
    if (moved) {
      this.lease.resync();
      this.events.onMoved();
    }
    if (link && this.id) this.send(link, moved, nowMs);
    else if (link) this.open(link, moved, nowMs);
    const owed = this.requests.sent.size > 0 || this.id === 0;
    this.waitingSinceMs = owed ? (moved ? nowMs : (this.waitingSinceMs ?? nowMs)) : undefined;
  }

  private open(link: PooledLink, moved: boolean, nowMs: number): void {
    this.opening ??= { token: this.options.token(), sentMs: -Infinity };
    if (!moved && nowMs - this.opening.sentMs < REOPEN_MS) return;
    this.opening.sentMs = nowMs;
    link.send(finishPacket(startPacket(ToKernel.open).uint(this.opening.token)));
  }

  private send(link: PooledLink, moved: boolean, nowMs: number): void {
    const { requests, told } = this;
    const { acked } = requests;
    const start = (): Writer => startPacket(ToKernel.requests, 256).uint(this.id).uint(acked).uint(this.doubtful);
    let packet: Writer | undefined;
    const write = (number: number, op: number, head: Buffer, body: Buffer): void => {
      if (packet && packet.length >= PACKET_BYTES) {
        link.send(finishPacket(packet));
        packet = undefined;
      }
      packet ??= start();
      packet
        .uint(number)
        .u8(op)
        .uint(head.length + body.length)
        .raw(head)
        .raw(body);
    };
    const transmit = (request: SessionRequest): void => {
      request.sends++;
      request.sentMs = nowMs;
      write(request.number, request.op, request.head, request.body);
    };

    // All of them, in order: whichever copy reaches the log first, none overtakes an earlier request.
    if (moved) for (const request of requests.sent.values()) transmit(request);
    else for (const { number } of this.stalled(nowMs)) write(number, Op.remind, NO_BYTES, NO_BYTES);
    if (this.queried.size > 0) {
      for (const number of this.queried) if (requests.sent.get(number)) write(number, Op.remind, NO_BYTES, NO_BYTES);
      this.queried.clear();
    }
    const isBusy = link.state?.busy === true;
    for (let next = requests.take(acked, isBusy); next; next = requests.take(acked, isBusy)) transmit(next);

    const silentMs = nowMs - told.atMs;
    const isAckDue = (acked > told.acked && silentMs >= ACK_DELAY_MS) || silentMs >= this.options.config.sessionMs / 6;
    if (!packet && !isAckDue) return;
    link.send(finishPacket(packet ?? start()));
    this.told = { acked, atMs: nowMs };
    // A kernel answers none of this, so silence on an idle link would otherwise go unseen until the session expired.
    if (!packet && silentMs >= this.options.config.sessionMs / 6) this.links.pingActive(nowMs);
  }

  /** Replies that skip the log can be lost. When the oldest request stays the oldest, all that are late are asked for. */
  private stalled(nowMs: number): SessionRequest[] {
    const oldest = this.requests.oldest?.number ?? 0;
    const patienceMs =
      3 * this.options.config.timing.electionMs + this.links.slackMs + this.requests.sentBytes / SLOW_BYTES_A_MS;
    if (oldest !== this.reminder.oldest) this.reminder = { oldest, dueMs: nowMs + patienceMs, delayMs: patienceMs };
    const { reminder } = this;
    if (oldest === 0 || nowMs < reminder.dueMs) return [];
    reminder.delayMs = Math.max(patienceMs, Math.min(reminder.delayMs * 2, MAX_REMIND_MS));
    reminder.dueMs = nowMs + reminder.delayMs;
    return this.requests.sent.values().filter(({ sentMs }) => nowMs - sentMs >= patienceMs);
  }

  close(): void {
    const closed = new IdpsError("CLOSED", "The client was closed, and its locks released.");
    this.lease.end(closed);
    this.direct.close(closed);
    for (const request of this.requests.unfinished()) this.fail(request, "CLOSED", "The client was closed.");
    if (this.id) this.links.active?.send(finishPacket(startPacket(ToKernel.close).uint(this.id)));
    this.links.close();
  }
}
