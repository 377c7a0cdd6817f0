// The handles that a user has of a group and of its floor.
import { IdpsError, type Outcome } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { encodeValue } from "../../core/values/index.js";
import type { TreeMember } from "../../locks/tree/member.js";
import type { FloorGrant } from "../../locks/tree/packets.js";
import { tokenOf } from "../../locks/tree/root.js";
import { findPeer, type GroupPeer } from "../../locks/tree/view.js";
import { checkTitle } from "../../objects/call-format.js";
import type { Connection, Dependent } from "../connection/connection.js";
import { checkWaitOptions, type WaitOptions } from "../connection/wait-options.js";
import { leaseController } from "../locks/lease.js";
import type { Floor, Group, GroupMember, GroupOptions } from "./api.js";
import { GroupDriver } from "./driver.js";
import { applicationOf, checkGroupOptions } from "./options.js";

const MAX_SEND_BYTES = MiB;
const DRAIN_MS = 1000;

const shown = ({ id, name }: GroupPeer): GroupMember => ({ id, name });

type Release = (options: WaitOptions) => Promise<void>;

class HeldFloor implements Floor {
  readonly token: bigint;
  readonly abandoned: boolean;
  readonly hops: number;
  readonly #driver: GroupDriver;
  readonly #release: Release;
  readonly #controller = leaseController(() => this.#driver.review());
  #released: Promise<void> | undefined;

  constructor(grant: FloorGrant, driver: GroupDriver, release: Release) {
    this.token = tokenOf(grant);
    this.abandoned = grant.abandoned;
    this.hops = grant.hops;
    this.#driver = driver;
    this.#release = release;
  }

  get signal(): AbortSignal {
    this.#driver.review();
    return this.#controller.signal;
  }

  lose(error: Error): void {
    if (!this.#released) this.#controller.abort(error);
  }

  async release(options: WaitOptions = {}): Promise<void> {
    checkWaitOptions(options);
    if (this.#released) return this.#released.catch(() => {});
    this.#released = this.signal.aborted ? Promise.resolve() : this.#release(options);
    return this.#released;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}

export class JoinedGroup<Value> implements Group<Value>, Dependent {
  readonly #connection: Connection;
  readonly #driver: GroupDriver;
  readonly #controller = leaseController(() => this.#driver.review());
  #floor: { readonly handle: HeldFloor; readonly grant: FloorGrant } | undefined;
  /** The position of its last message or release. It leaves only once all members have that. */
  #sentPosition = 0;
  #leaving: Promise<void> | undefined;

  constructor(
    connection: Connection,
    readonly name: string,
  ) {
    this.#connection = connection;
    this.#driver = new GroupDriver(connection, name, (error) => {
      this.#floor?.handle.lose(error);
      this.#controller.abort(error);
      connection.dependents.delete(this);
    });
  }

  static async join<Value, State>(
    connection: Connection,
    name: string,
    options: GroupOptions<Value, State>,
  ): Promise<Group<Value>> {
    checkTitle("group", name);
    checkGroupOptions(options);
    connection.checkOpen(options.signal);
    const group = new JoinedGroup<Value>(connection, name);
    const driver = group.#driver;
    const application = applicationOf(
      options,
      () => options.onChange?.(group),
      (error) => driver.end(error),
    );
    connection.dependents.add(group);
    try {
      await group.#wait("a place in", "not-run", options, (done) => {
        driver.open(options, application);
        return driver.when(() => driver.member?.history !== undefined, done);
      });
    } catch (error) {
      driver.end(error as Error);
      throw error;
    }
    return group;
  }

  get #member(): TreeMember {
    return this.#driver.member as TreeMember;
  }

  get self(): GroupMember {
    return shown(this.#member.self);
  }

  get members(): GroupMember[] {
    return this.signal.aborted ? [] : this.#member.view.members.map(shown);
  }

  get holder(): GroupMember | undefined {
    const { view, history } = this.#member;
    const peer = history?.holder && findPeer(view, history.holder.member);
    return peer && !this.signal.aborted ? shown(peer) : undefined;
  }

  get signal(): AbortSignal {
    this.#driver.review();
    return this.#controller.signal;
  }

  /** `start` may give the way to take back what it began. */
  async #wait<T = void>(
    what: string,
    outcome: Outcome,
    { timeoutMs, signal }: WaitOptions,
    start: (done: (value: T) => void) => unknown,
  ): Promise<T> {
    const wait = {
      what: `${what} the group ${JSON.stringify(this.name)}`,
      outcome,
      timeoutMs,
      signal,
      interrupt: this.signal,
      obstacle: () => this.#driver.obstacle,
    };
    return await this.#connection.waitFor<T>(wait, (done) => {
      try {
        const cancel = start((value) => done({ value }));
        this.#driver.wake();
        return cancel;
      } catch (error) {
        done({ error: error as Error });
        return undefined;
      }
    });
  }

  #checkIn(): void {
    if (this.#leaving) throw this.#closed();
    this.signal.throwIfAborted();
  }

  #closed(): IdpsError {
    return new IdpsError("CLOSED", `This member has left the group ${JSON.stringify(this.name)}. Join again.`);
  }

  async send(value: Value, options: WaitOptions = {}): Promise<number> {
    checkWaitOptions(options);
    this.#checkIn();
    const bytes = encodeValue(value, "value");
    if (bytes.length > MAX_SEND_BYTES) {
      const why = `The message takes ${bytes.length} bytes; the limit in a group is ${MAX_SEND_BYTES}. Send it in parts.`;
      throw new IdpsError("TOO_LARGE", why);
    }
    let recall = (): boolean => true;
    try {
      return await this.#wait<number>("a message to", "not-run", options, (done) => {
        recall = this.#member.pending.send(bytes, (position) => {
          this.#sentPosition = position;
          done(position);
        });
        return recall;
      });
    } catch (error) {
      if (recall() || !(error instanceof IdpsError)) throw error;
      throw new IdpsError(error.code, `${error.message} The message may still be delivered.`, "unknown", {
        cause: error.cause,
      });
    }
  }

  async acquire(options: WaitOptions = {}): Promise<Floor> {
    const floor = await this.#ask(options, options?.timeoutMs !== 0);
    if (floor) return floor;
    throw new IdpsError("TIMEOUT", `The floor of the group ${JSON.stringify(this.name)} is taken.`);
  }

  tryAcquire(options: WaitOptions = {}): Promise<Floor | undefined> {
    return this.#ask(options, false);
  }

  async #ask(options: WaitOptions, mayWait: boolean): Promise<Floor | undefined> {
    const wait = options?.timeoutMs === 0 ? { signal: options.signal } : options;
    checkWaitOptions(wait);
    this.#checkIn();
    // A try that is bound to fail costs no packet.
    if (!mayWait && this.#member.history?.holder && !wait.signal?.aborted) return undefined;
    const floor = await this.#wait<Floor | undefined>("the floor of", "not-run", wait, (done) =>
      this.#member.pending.acquire(mayWait, (grant) => done(grant && this.#hold(grant))),
    );
    // The grant may have lain unread while this process was paused.
    if (floor?.signal.aborted) throw floor.signal.reason;
    return floor;
  }

  #hold(grant: FloorGrant): Floor {
    const handle = new HeldFloor(grant, this.#driver, (options) => this.#release(grant, options));
    this.#floor = { handle, grant };
    if (this.#leaving) this.#giveUpFloor();
    return handle;
  }

  async #release(grant: FloorGrant, options: WaitOptions): Promise<void> {
    let onFreed = (): void => {};
    // Outside the wait, so that a signal which has already aborted cannot keep the floor taken.
    this.#handBack(grant, () => onFreed());
    this.#floor = undefined;
    this.#driver.wake();
    await this.#wait("the release of the floor of", "unknown", options, (done) => {
      onFreed = done;
    }).catch((error: unknown) => {
      // A member that is out holds nothing, which is all that was asked for.
      if (!this.signal.aborted) throw error;
    });
  }

  #giveUpFloor(): void {
    const floor = this.#floor;
    this.#floor = undefined;
    floor?.handle.lose(this.#closed());
    if (floor) this.#handBack(floor.grant, () => {});
  }

  #handBack(grant: FloorGrant, done: () => void): void {
    const member = this.#member;
    member.pending.release(grant, () => {
      // A root sees its own release first. Were that to go with it, the floor would count as abandoned.
      this.#sentPosition = member.history?.position ?? 0;
      done();
    });
  }

  leave(): Promise<void> {
    // Deferred, so that a listener on the floor's signal already finds this member leaving.
    this.#leaving ??= Promise.resolve().then(() => this.#leave());
    return this.#leaving;
  }

  async #leave(): Promise<void> {
    const driver = this.#driver;
    const { member } = driver;
    this.#giveUpFloor();
    const isDrained = (): boolean =>
      !member?.history || (member.pending.isIdle && member.history.stable >= this.#sentPosition);
    await this.#wait("the last messages to", "unknown", { timeoutMs: DRAIN_MS }, (done) =>
      driver.when(isDrained, done),
    ).catch(() => {});
    driver.end(this.#closed());
  }

  close(): Promise<void> {
    return this.leave();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.leave();
  }
}
