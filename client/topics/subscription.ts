// Subscribes to a topic, or publishes on one.
import { NO_BYTES, Writer } from "../../core/bytes.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { MAX_SUBSCRIPTIONS } from "../../core/limits.js";
import { decodeValue, encodeValue } from "../../core/values/index.js";
import type { EventInfo } from "../../objects/api.js";
import { checkTitle } from "../../objects/call-format.js";
import { readEvent } from "../../objects/topics/event-store.js";
import { Op } from "../../protocol/requests.js";
import type { Connection, Dependent } from "../connection/connection.js";
import { checkWaitOptions, onAbort, type WaitOptions } from "../connection/wait-options.js";
import type { TopicIdentity, TopicReader } from "./event-fetcher.js";

export interface SubscribeOptions extends WaitOptions {
  /** The position of the last event that was dealt with; 0 for all. Default: only events that come from now on. */
  readonly after?: number | undefined;
  /** Ends the subscription, with ABORTED. */
  readonly signal?: AbortSignal | undefined;
}

export interface TopicEvent<T = unknown> extends EventInfo {
  readonly value: T;
}

/** A topic's events, each once and in order. Leaving a `for await` loop closes it. */
export interface Subscription<T = unknown> extends AsyncIterableIterator<TopicEvent<T>>, AsyncDisposable {
  readonly topic: string;
  /** Of the last event given. Pass it as `after` to go on in another subscription. */
  readonly position: number;
  /** With no `timeoutMs` it waits for as long as the topic is quiet. A wait that is given up loses no event. */
  next(options?: WaitOptions): Promise<IteratorResult<TopicEvent<T>, undefined>>;
  close(): Promise<void>;
}

function notKept(topic: string, after: number, dropped: number): IdpsError {
  const gone = `The events of ${JSON.stringify(topic)} from position ${after + 1} to ${dropped} are no longer kept`;
  return new IdpsError(
    "NOT_KEPT",
    `${gone}. Read the present state from its object, or subscribe with { after: ${dropped} } or later.`,
  );
}

function replaced(topic: string, was: TopicIdentity, is: TopicIdentity): IdpsError | undefined {
  if (was.lineage === is.lineage && (was.id === 0 || was.id === is.id)) return undefined;
  const why =
    was.lineage === is.lineage ? "it was removed to make room for other topics" : "the cluster was founded anew";
  const advice = "Read the present state from its object, and subscribe again.";
  return new IdpsError("NOT_KEPT", `The positions of ${JSON.stringify(topic)} no longer hold: ${why}. ${advice}`);
}

class TopicSubscription<T> implements Subscription<T>, TopicReader, Dependent {
  readonly #connection: Connection;
  readonly #unwatch: () => void;
  /** Those after `position`, the next last. */
  #events: Buffer[] = [];
  #stopAsking: (() => void) | undefined;
  #ending: IdpsError | "closed" | undefined;
  readonly #readers = new Set<() => void>();

  constructor(
    connection: Connection,
    readonly topic: string,
    public position: number,
    public source: TopicIdentity,
    signal: AbortSignal | undefined,
  ) {
    this.#connection = connection;
    this.#unwatch = onAbort(signal, () =>
      this.#end(new IdpsError("ABORTED", "The subscription was aborted.", "not-run", { cause: signal?.reason })),
    );
    connection.dependents.add(this);
    this.#askIfEmpty();
  }

  #askIfEmpty(): void {
    if (this.#events.length === 0 && !this.#ending)
      this.#stopAsking ??= this.#connection.session.events.ask(this, this.position);
  }

  onEvents(after: number, events: Buffer[], source: TopicIdentity): void {
    const error = replaced(this.topic, this.source, source);
    this.#stopAsking = undefined;
    this.source = source;
    if (error) this.#end(error);
    else if (after > this.position) this.#end(notKept(this.topic, this.position, after));
    else this.#events = events.reverse();
    this.#wake();
  }

  #wake(): void {
    for (const reader of this.#readers) reader();
    this.#readers.clear();
  }

  #news({ timeoutMs, signal }: WaitOptions): Promise<unknown> {
    const what = `an event of ${JSON.stringify(this.topic)}`;
    const counter = timeoutMs === Infinity ? "streams" : "waits";
    return this.#connection.waitFor({ timeoutMs, signal, counter, what, outcome: "not-run" }, (done) => {
      const reader = (): void => done({ value: undefined });
      this.#readers.add(reader);
      return () => void this.#readers.delete(reader);
    });
  }

  #end(ending: IdpsError | "closed"): void {
    this.#ending ??= ending;
    this.#events = [];
    this.#stopAsking?.();
    this.#unwatch();
    this.#connection.dependents.delete(this);
    this.#wake();
  }

  async next(options: WaitOptions = {}): Promise<IteratorResult<TopicEvent<T>, undefined>> {
    checkWaitOptions(options);
    const { platform } = this.#connection;
    const untilMs = platform.nowMs() + (options.timeoutMs ?? Infinity);
    while (this.#events.length === 0 && !this.#ending)
      await this.#news({ signal: options.signal, timeoutMs: Math.max(1, Math.round(untilMs - platform.nowMs())) });
    if (this.#ending instanceof IdpsError) throw this.#ending;
    const event = this.#events.pop();
    if (!event) return { done: true, value: undefined };
    const { timeMs, value } = readEvent(event);
    const position = ++this.position;
    this.#askIfEmpty();
    return { done: false, value: { topic: this.topic, position, timeMs, value: decodeValue(value) as T } };
  }

  async return(): Promise<IteratorResult<TopicEvent<T>, undefined>> {
    this.#end("closed");
    return { done: true, value: undefined };
  }

  async close(): Promise<void> {
    this.#end("closed");
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export async function subscribe<T>(
  connection: Connection,
  topic: string,
  options: SubscribeOptions,
): Promise<Subscription<T>> {
  checkWaitOptions(options);
  const name = new Writer().string(checkTitle("topic", topic)).finish();
  if (options.after !== undefined && !(Number.isSafeInteger(options.after) && options.after >= 0))
    throw badInput(`after must be the position of an event, or 0, not ${String(options.after)}.`);
  const found = await connection.request(Op.topic, name, NO_BYTES, options);
  const [dropped, last, lineage, id] = found as [number, number, number, number];
  const { after = last, signal } = options;
  connection.checkOpen(signal);
  if (connection.dependents.size >= MAX_SUBSCRIPTIONS)
    throw new IdpsError("OVERLOADED", `A client has at most ${MAX_SUBSCRIPTIONS} subscriptions. Close some.`);
  if (after < dropped) throw notKept(topic, after, dropped);
  if (after > last)
    throw badInput(
      `${JSON.stringify(topic)} has reached position ${last}, not ${after}. Is that from another topic or cluster?`,
    );
  return new TopicSubscription<T>(connection, topic, after, { lineage, id }, signal);
}

export async function publish(
  connection: Connection,
  topic: string,
  value: unknown,
  options: WaitOptions,
): Promise<number> {
  checkWaitOptions(options);
  const head = new Writer().string(checkTitle("topic", topic)).finish();
  return connection.request(Op.publish, head, encodeValue(value, "value"), options);
}
