import { NO_BYTES, type Reader, type Writer } from "../core/bytes.js";
import type { ClusterConfig, HostInfo } from "../core/cluster.js";
import { type ErrorCode, IdpsError } from "../core/errors.js";
import { KiB, SLOW_BYTES_A_MS } from "../core/limits.js";
import { finishPacket, startPacket, ToClient, ToKernel } from "../protocol/packets.js";
import { Op } from "../protocol/requests.js";
import { explained, versionsHint } from "./explain.js";
import { Feeds } from "./feeds.js";
import { Lease } from "./lease.js";
import { type Link, Links } from "./links.js";
import { DirectLocks } from "./locks/direct.js";
import { type Request, Requests } from "./requests.js";
import type { Dial, Pipe } from "./transport.js";

const PACKET_BYTES = 32 * KiB;
const EAGER_REQUESTS = 256;
const ACK_DELAY_MS = 50;
const REOPEN_MS = 1000;
const MAX_REMIND_MS = 500;

export interface ClientCoreOptions {
  readonly config: ClusterConfig;
  readonly preferred: HostInfo | undefined;
  readonly dial: Dial;
  readonly leaseMs: number;
  /** Tells people whose locks these are. */
  readonly label: string;
  /** A monotonic clock. */
  nowMs(): number;
  /** A whole number that no other client is likely to draw. */
  token(): number;
  /** Asks for `flush` to be called soon. */
  wake(): void;
}

/** A client as a state machine: keeps a session, and sends each request until it has its one result. */
export class ClientCore {
  readonly links: Links;
  readonly lease: Lease;
  readonly feeds: Feeds;
  readonly direct: DirectLocks;
  private readonly requests = new Requests();
  /** 0 while it has none. */
  session = 0;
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

  constructor(private readonly options: ClientCoreOptions) {
    const { config, preferred, dial, nowMs, wake } = options;
    const hosts = config.hosts.toSorted((a, b) => Number(a.role !== "voter") - Number(b.role !== "voter"));
    const onPacket = (link: Link, type: number, reader: Reader): void => this.onPacket(link, type, reader);
    this.lease = new Lease(this, options);
    this.links = new Links({
      hosts,
      preferred,
      timing: config.timing,
      dial,
      nowMs,
      unansweredBytes: () => this.requests.sentBytes,
      onPacket,
      onChange: wake,
    });
    this.feeds = new Feeds(this.links);
    this.direct = new DirectLocks(this.links, options);
  }

  private get differences(): string {
    return (this.pipe && this.versionDifferences.get(this.pipe)) ?? "";
  }

  get hasSession(): boolean {
    return this.session !== 0;
  }

  get pending(): number {
    return this.requests.size;
  }

  submit(request: Request): void {
    this.requests.add(request);
    // The kernels work on the first part of a burst while this process is still making the rest.
    if (this.requests.queued === EAGER_REQUESTS) this.flush();
    this.options.wake();
  }

  /** Gives a request up. One that was sent may still run, though never after a later one. */
  fail(request: Request, code: ErrorCode, why: string, options?: ErrorOptions): void {
    if (!this.requests.finish(request)) return;
    const sent = request.sends > 0;
    this.doubtful = Math.max(this.doubtful, request.number);
    const outcome = sent ? "It may or may not have run." : "It did not run.";
    const hint = sent && code === "TIMEOUT" ? versionsHint(this.differences) : "";
    request.onError(new IdpsError(code, `${why} ${outcome}${hint}`, sent ? "unknown" : "not-run", options));
    this.options.wake();
  }

  private onPacket(link: Link, type: number, r: Reader): void {
    if (type === ToClient.opened) this.onOpened(link, r.uint(), r.uint());
    else if (type === ToClient.events) this.feeds.onEvents(r);
    else if (type === ToClient.versions) this.versionDifferences.set(link.pipe ?? link, r.string());
    else if (type === ToClient.direct) this.direct.receive(link, r);
    else if (type === ToClient.pong || type === ToClient.admin || r.uint() !== this.session) return;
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

  private onOpened(link: Link, token: number, session: number): void {
    if (!session) return;
    if (token === this.opening?.token) [this.session, this.opening] = [session, undefined];
    // Each kernel that was asked opens a session, and a spare one would take up a place until it expired.
    else if (session !== this.session) link.send(finishPacket(startPacket(ToKernel.close).uint(session)));
  }

  private settle(request: Request | undefined, result: Buffer): void {
    if (request && this.requests.finish(request)) request.onResult(explained(result, this.differences));
  }

  private refuse(link: Link, request: Request | undefined, result: Buffer): void {
    if (request && request.sends > 1) this.fail(request, "OVERLOADED", `${link.host.name} would not take the call.`);
    else this.settle(request, result);
  }

  /** What was sent in the old session fails, since nothing could tell a repeat any more. New requests get a new one. */
  private expire(firstRefused: number): void {
    const why = "The cluster had not heard from this client for too long, and ended its session.";
    this.session = 0;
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
    this.feeds.tick(nowMs);
    this.direct.tick();
    this.flush();
  }

  failLate(request: Request): void {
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
      this.feeds.onMoved();
    }
    if (link && this.session) this.send(link, moved, nowMs);
    else if (link) this.open(link, moved, nowMs);
    const owed = this.requests.sent.size > 0 || this.session === 0;
    this.waitingSinceMs = owed ? (moved ? nowMs : (this.waitingSinceMs ?? nowMs)) : undefined;
  }

  private open(link: Link, moved: boolean, nowMs: number): void {
    this.opening ??= { token: this.options.token(), sentMs: -Infinity };
    if (!moved && nowMs - this.opening.sentMs < REOPEN_MS) return;
    this.opening.sentMs = nowMs;
    link.send(finishPacket(startPacket(ToKernel.open).uint(this.opening.token)));
  }

  private send(link: Link, moved: boolean, nowMs: number): void {
    const { requests, told } = this;
    const { acked } = requests;
    const start = (): Writer => startPacket(ToKernel.requests, 256).uint(this.session).uint(acked).uint(this.doubtful);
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
    const transmit = (request: Request): void => {
      request.sends++;
      request.sentMs = nowMs;
      write(request.number, request.op, request.head, request.body);
    };

    // All of them, in order: whichever copy reaches the log first, none overtakes an earlier request.
    if (moved) for (const request of requests.sent.values()) transmit(request);
    else for (const { number } of this.stuck(nowMs)) write(number, Op.remind, NO_BYTES, NO_BYTES);
    if (this.queried.size > 0) {
      for (const number of this.queried) if (requests.sent.get(number)) write(number, Op.remind, NO_BYTES, NO_BYTES);
      this.queried.clear();
    }
    const isBusy = link.state?.busy === true;
    for (let next = requests.take(acked, isBusy); next; next = requests.take(acked, isBusy)) transmit(next);

    const silentMs = nowMs - told.atMs;
    const wordDue = (acked > told.acked && silentMs >= ACK_DELAY_MS) || silentMs >= this.options.config.sessionMs / 6;
    if (!packet && !wordDue) return;
    link.send(finishPacket(packet ?? start()));
    this.told = { acked, atMs: nowMs };
    // A kernel answers none of this, so silence on an idle link would otherwise go unseen until the session expired.
    if (!packet && silentMs >= this.options.config.sessionMs / 6) this.links.pingActive(nowMs);
  }

  /** Replies that skip the log can be lost. When the oldest request stays the oldest, all that are late are asked for. */
  private stuck(nowMs: number): Request[] {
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
    if (this.session) this.links.active?.send(finishPacket(startPacket(ToKernel.close).uint(this.session)));
    this.links.close();
  }
}
