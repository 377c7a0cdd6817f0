// The client's entrance: `connect()`, and the Cluster that it gives.
import { findHost, loadConfig } from "../core/config/index.js";
import { badInput } from "../core/errors.js";
import { MAX_LEASE_MS, MIN_LEASE_MS } from "../core/limits.js";
import type { Award, ObjectClass, ReplicatedObject } from "../objects/api.js";
import { Internal } from "../objects/call-format.js";
import { Op } from "../protocol/requests.js";
import { Connection } from "./connection/connection.js";
import { nodePlatform } from "./connection/platform.js";
import { checkWaitOptions, type WaitOptions } from "./connection/wait-options.js";
import type { Group, GroupOptions } from "./group/api.js";
import type { LockOptions } from "./locks/acquire.js";
import { type Lock, takeLock, tryLock } from "./locks/lock.js";
import { runTransaction, type Transaction } from "./locks/transaction.js";
import { list, manage, type ObjectName, offer, type StubFinder, stubFinder } from "./objects/calls.js";
import { type ServeOptions, type Service, type ServiceMethod, type ServiceMethods, serve } from "./services/service.js";
import { publish, type SubscribeOptions, type Subscription, subscribe } from "./topics/subscription.js";
import { credentialsFor } from "./transport/dial.js";

export interface ConnectOptions {
  /** The cluster's file. Default: `IDPS_CONFIG`, then `cluster.toml`. The key is read from beside it. */
  readonly config?: string | undefined;
  /** The kernel to go through while it is well. Default: the sequencer. */
  readonly host?: string | undefined;
  /** The deadline for connecting, and the default for each call. Default: 10 s, or twice the call limit if longer. */
  readonly timeoutMs?: number | undefined;
  /** How long the cluster keeps this client's locks if it falls silent. Default: `lease_ms`. Only for "ordered" locks. */
  readonly leaseMs?: number | undefined;
  /** Ends the wait to connect. It has no effect after that. */
  readonly signal?: AbortSignal | undefined;
}

/** A connection to a cluster. It moves between kernels and LANs by itself. */
export class Cluster implements AsyncDisposable {
  readonly #connection: Connection;

  /** @internal Use `connect`. */
  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** The stub of an object, which is made on its first call. */
  readonly object: StubFinder = stubFinder((address, body, options) =>
    this.#connection.request(Op.call, address, body, options),
  );

  /** How long the cluster keeps this client's locks if it falls silent. */
  get leaseMs(): number {
    return this.#connection.session.lease.terms.leaseMs;
  }

  /** Waits for a lock, or for several names at once. */
  lock(names: string | readonly string[], options: LockOptions = {}): Promise<Lock> {
    return takeLock(this.#connection, names, options);
  }

  /** As `lock`, but gives undefined rather than wait for another holder. */
  tryLock(names: string | readonly string[], options: LockOptions = {}): Promise<Lock | undefined> {
    return tryLock(this.#connection, names, options);
  }

  /** Runs `work` so that its calls take effect together or not at all. It runs again if it is a deadlock's victim. */
  transaction<T>(work: (tx: Transaction) => T | Promise<T>, options: WaitOptions = {}): Promise<T> {
    return runTransaction(this.#connection, work, options);
  }

  /** The events that objects publish on a topic, from now on or from `options.after`. */
  subscribe<T = unknown>(topic: string, options: SubscribeOptions = {}): Promise<Subscription<T>> {
    return subscribe(this.#connection, topic, options);
  }

  /** Gives the event's position. */
  publish(topic: string, value: unknown, options: WaitOptions = {}): Promise<number> {
    return publish(this.#connection, topic, value, options);
  }

  /** Has the lowest bidder do a job. Fails if nobody has taken it after `timeoutMs`, by default 5 s. */
  offer<Result = unknown>(capability: string, job: unknown, options: WaitOptions = {}): Promise<Award<Result>> {
    return offer(this.#connection, capability, job, options);
  }

  /** Answers objects' calls to a service, or stands by if another process does. Each method gets a ServiceCall first. */
  serve(name: string, methods: Record<string, ServiceMethod>, options?: ServeOptions): Promise<Service>;
  serve<T extends object>(
    name: string,
    methods: T & NoInfer<ServiceMethods<T>>,
    options?: ServeOptions,
  ): Promise<Service>;
  serve(name: string, methods: object, options: ServeOptions = {}): Promise<Service> {
    return serve(this.#connection, name, methods, options);
  }

  /** Joins a group: client processes that multicast to each other in order, and share one floor. */
  async group<Value = unknown, State = unknown>(
    name: string,
    options: GroupOptions<Value, State> = {},
  ): Promise<Group<Value>> {
    return (await import("./group/group.js")).JoinedGroup.join(this.#connection, name, options);
  }

  /** The objects that have a state, oldest first. */
  list(type: string | ObjectClass = "", options: WaitOptions = {}): Promise<ObjectName[]> {
    return list(this.#connection, type, options);
  }

  /** A copy of an object's `state`. It does not make the object. */
  inspect<T extends ReplicatedObject>(
    type: ObjectClass<T> | string,
    key: string,
    options: WaitOptions = {},
  ): Promise<T["state"]> {
    return manage(this.#connection, Internal.inspect, type, key, options);
  }

  /** Deletes an object's state, timers, subscriptions and capabilities. False if there was no such object. */
  delete(type: string | ObjectClass, key: string, options: WaitOptions = {}): Promise<boolean> {
    return manage(this.#connection, Internal.delete, type, key, options) as Promise<boolean>;
  }

  /** Waits up to a second for calls that are under way, fails the rest, and ends the session. */
  close(): Promise<void> {
    return this.#connection.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

export function checkLease(leaseMs: number | undefined): void {
  if (leaseMs !== undefined && !(Number.isInteger(leaseMs) && leaseMs >= MIN_LEASE_MS && leaseMs <= MAX_LEASE_MS)) {
    const range = `a whole number from ${MIN_LEASE_MS} to ${MAX_LEASE_MS}`;
    throw badInput(`leaseMs must be ${range}, not ${String(leaseMs)}.`);
  }
}

export async function connect(options: ConnectOptions = {}): Promise<Cluster> {
  if (typeof options !== "object" || options === null)
    throw badInput('connect takes an object, as in connect({ config: "cluster.toml" }).');
  checkWaitOptions(options);
  checkLease(options.leaseMs);
  const loaded = loadConfig(options.config);
  const preferred = options.host === undefined ? undefined : findHost(loaded.config, options.host);
  const platform = nodePlatform(credentialsFor(loaded, "client"));
  const connection = new Connection(loaded.config, platform, { ...options, preferred });
  await connection.opened(options.signal);
  return new Cluster(connection);
}
