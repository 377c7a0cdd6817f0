// What `this.ctx` does: turns an object's calls, sends, events and timers into outputs for the replicas' vote.
import { Writer } from "../../../core/bytes.js";
import { badInput, IdpsError } from "../../../core/errors.js";
import { encodeValue } from "../../../core/values/index.js";
import { type CronOptions, makeStub, type ObjectContext, type TimeoutOptions } from "../../api.js";
import { callBody, checkDelay, checkName, checkTitle, objectAddress } from "../../call-format.js";
import { Attachment, Effect, OFFER_TIMEOUT_MS, OutputKind, SERVICE_TIMEOUT_MS } from "../../output-kinds.js";
import type { ObjectIdentity } from "../../runner-messages.js";
import { checkSchedule } from "../../timers/cron.js";
import type { Sandbox } from "../sandbox/sandbox.js";
import type { Instance } from "../state/instance.js";
import { mayHaveMethod, noSuchMethod, shown } from "./methods.js";
import type { RunningCall } from "./running-call.js";

export interface ReplicaView {
  readonly identity: ObjectIdentity;
  readonly running: RunningCall | undefined;
  /** Asked only during a call. */
  readonly instance: Instance;
}

type TypeName = string | { readonly name: string };

/** One is made for every replica, so its methods are on the prototype. */
export class Context {
  readonly type: string;
  readonly key: string;
  readonly #replica: ReplicaView;
  readonly #sandbox: Sandbox;

  private constructor(replica: ReplicaView, sandbox: Sandbox) {
    this.type = replica.identity.type;
    this.key = replica.identity.key;
    this.#replica = replica;
    this.#sandbox = sandbox;
  }

  static make(replica: ReplicaView, sandbox: Sandbox): ObjectContext {
    return Object.freeze(new Context(replica, sandbox)) as unknown as ObjectContext;
  }

  /** Errors are thrown, not rejected: the caller may not be awaiting, and what is never done must not pass unseen. */
  #during<T>(act: (call: RunningCall) => T): T {
    const { realm, environment } = this.#sandbox;
    const call = this.#replica.running;
    // A constructor runs again at every rebuild, and would repeat what it did.
    if (call !== environment) {
      const message = `${this.type} may use this.ctx to act only from its own methods, not from its constructor`;
      throw new realm.IdpsError("FORBIDDEN", message, "not-run");
    }
    try {
      return act(call);
    } catch (error) {
      throw error instanceof IdpsError ? new realm.IdpsError(error.code, error.message, error.outcome) : error;
    }
  }

  #ask(kind: number, write: () => Buffer): Promise<unknown> {
    return this.#during((call) => {
      const answer = this.#sandbox.realm.defer();
      call.request(kind, write(), answer);
      return answer.promise as Promise<unknown>;
    });
  }

  #effect(kind: number, write: (w: Writer, call: RunningCall) => unknown): void {
    this.#during((call) => {
      const w = new Writer().u8(kind);
      write(w, call);
      call.effect(w.finish());
    });
  }

  #own(method: string): string {
    const { instance } = this.#replica;
    checkName("a method's name", method);
    if (!instance.ownMethod(method))
      throw new IdpsError("UNKNOWN_METHOD", noSuchMethod(this.type, "method", method, instance.methods));
    return method;
  }

  #nameOf(type: TypeName): string {
    return typeof type === "function" ? this.#sandbox.nameOf(type) : (type as string);
  }

  // Getters, so that `const { object } = this.ctx` works.

  get object() {
    return (type: TypeName, key: string): unknown =>
      makeStub((method, args) =>
        this.#ask(OutputKind.request, () =>
          Buffer.concat([objectAddress(this.#nameOf(type), key), callBody(method, args)]),
        ),
      );
  }

  get send() {
    return (type: TypeName, key: string): unknown =>
      makeStub((method, args) =>
        this.#effect(Effect.send, (w) => {
          const name = this.#nameOf(type);
          const known = this.#sandbox.types.get(name);
          if (known && !mayHaveMethod(known, this.#sandbox.realm.ReplicatedObject.prototype, method))
            throw new IdpsError("UNKNOWN_METHOD", `${name} has no public method ${shown(method)}`);
          w.bytes(Buffer.concat([objectAddress(name, key), callBody(method, args)]));
        }),
      );
  }

  get service() {
    return (name: string, options: TimeoutOptions = {}): unknown =>
      makeStub((method, args) =>
        this.#ask(OutputKind.service, () =>
          requestHead("service", name, options, SERVICE_TIMEOUT_MS).raw(callBody(method, args)).finish(),
        ),
      );
  }

  get offer() {
    return (capability: string, job: unknown, options: TimeoutOptions = {}): unknown =>
      this.#ask(OutputKind.offer, () =>
        requestHead("capability", capability, options, OFFER_TIMEOUT_MS).raw(encodeValue(job, "job")).finish(),
      );
  }

  get publish() {
    return (topic: string, value: unknown): void =>
      this.#effect(Effect.publish, (w) => w.string(checkTitle("topic", topic)).bytes(encodeValue(value, "value")));
  }

  get subscribe() {
    return (topic: string, method: string): void =>
      this.#effect(Effect.register, (w) => w.string(keyOf("topic", topic)).string(this.#own(method)).string(""));
  }

  get unsubscribe() {
    return (topic: string): void => this.#effect(Effect.unregister, (w) => w.string(keyOf("topic", topic)));
  }

  get provide() {
    return (capability: string, method: string, options: { readonly bid?: string } = {}): void =>
      this.#effect(Effect.register, (w) => {
        const { bid } = checkOptions(options, 'must be an object, such as { bid: "quote" }');
        w.string(keyOf("capability", capability)).string(this.#own(method));
        w.string(bid === undefined ? "" : this.#own(bid));
      });
  }

  get withdraw() {
    return (capability: string): void =>
      this.#effect(Effect.unregister, (w) => w.string(keyOf("capability", capability)));
  }

  get after() {
    return (delayMs: number, method: string, ...args: unknown[]): string => {
      let id = "";
      this.#effect(Effect.after, (w, call) => {
        id = `${call.number}.${call.timers++}`;
        w.string(id)
          .uint(checkDelay("the delay", delayMs))
          .bytes(callBody(this.#own(method), args));
      });
      return id;
    };
  }

  get cron() {
    return (pattern: string, method: string, options: CronOptions = {}): string => {
      const { timeZone = "UTC", args = [], ...others } = options ?? {};
      const id = `${method} ${pattern} ${timeZone}`;
      this.#effect(Effect.cron, (w, call) => {
        const rule = 'of cron are timeZone and args, as in { timeZone: "Europe/Oslo", args: [1] }';
        checkOptions(options, rule, Object.keys(others).length === 0 && Array.isArray(args));
        checkSchedule(pattern, timeZone, call.timeMs);
        w.string(id).string(pattern).string(timeZone);
        w.bytes(callBody(this.#own(method), args));
      });
      return id;
    };
  }

  get cancel() {
    return (id: string | undefined): void => {
      if (id === undefined) return;
      this.#effect(Effect.cancel, (w) => {
        checkName("a timer's id", id);
        w.string(id);
      });
      this.#replica.instance.noteCancelled(id, 1);
    };
  }

  get delete() {
    return (): void => this.#effect(Effect.requestDeletion, () => {});
  }
}

const keyOf = (kind: "topic" | "capability", name: string): string => Attachment[kind] + checkTitle(kind, name);

function checkOptions<T extends object>(options: T, rule: string, isValid = true): T {
  if (typeof options === "object" && options !== null && isValid) return options;
  throw badInput(`the options ${rule}`);
}

function requestHead(what: string, name: string, options: TimeoutOptions, defaultMs: number): Writer {
  const { timeoutMs = defaultMs } = checkOptions(options, "must be an object, such as { timeoutMs: 500 }");
  return new Writer().string(checkTitle(what, name)).uint(checkDelay("timeoutMs", timeoutMs));
}
