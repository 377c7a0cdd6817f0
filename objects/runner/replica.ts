// One replica of an object: runs calls and save requests one by one, in order. Call numbers must rise.
import { NO_BYTES, ownCopy } from "../../core/bytes.js";
import { digest } from "../../core/digest.js";
import { IdpsError, Malformed } from "../../core/errors.js";
import { isDeletion, isInternal } from "../call-format.js";
import { Effect, OutputKind } from "../output-kinds.js";
import { failureResult } from "../result.js";
import { type ObjectIdentity, type Outputs, stateDigest } from "../runner-messages.js";
import { Context, type ReplicaView } from "./calls/context.js";
import { RunningCall, resultOfThrow } from "./calls/running-call.js";
import { answerWithoutCode, readTask } from "./calls/task.js";
import { CallEnvironment, type DeployedCode } from "./sandbox/sandbox.js";
import { Instance } from "./state/instance.js";
import { type Activity, Phase } from "./thread/watchdog.js";

/** What the replicas of one runner share. */
export interface RunnerContext {
  readonly outputs: Outputs;
  readonly activity: Activity;
  /** If not, the replica's `runQueue` is called later. */
  mayStart(replica: Replica): boolean;
}

interface Answer {
  readonly counter: number;
  readonly timeMs: number;
  readonly result: Buffer;
}

export class Replica implements ReplicaView {
  /** The instance, or until there is one, the saved state that it will start from. */
  private held: Instance | readonly Buffer[];
  private codeId = -1;
  running: RunningCall | undefined;
  private lastStarted = -1;
  private gaveUp = false;
  private queue: (() => void)[] = [];
  private queueHead = 0;
  /** Answers not yet applied, by call, in the order in which they came. */
  private early: Map<number, Answer[]> | undefined;

  constructor(
    private readonly slot: number,
    readonly identity: ObjectIdentity,
    parts: readonly Buffer[],
    private readonly shared: RunnerContext,
  ) {
    this.held = parts.map(ownCopy);
  }

  get instance(): Instance {
    return this.held as Instance;
  }

  private get mustQueue(): boolean {
    return this.running !== undefined || this.queueHead < this.queue.length || !this.shared.mayStart(this);
  }

  call(number: number, code: DeployedCode, timeMs: number, body: Buffer): void {
    if (this.gaveUp) return;
    if (this.mustQueue) this.enqueue(number, code, timeMs, ownCopy(body));
    else this.start(number, code, timeMs, body);
  }

  private enqueue(number: number, code: DeployedCode, timeMs: number, body: Buffer): void {
    this.queue.push(() => this.start(number, code, timeMs, body));
  }

  save(number: number, wantParts: boolean): void {
    if (this.gaveUp) return;
    if (this.mustQueue) this.queue.push(() => this.report(number, wantParts));
    else this.report(number, wantParts);
  }

  answer(number: number, counter: number, timeMs: number, result: Buffer): void {
    if (this.gaveUp) return;
    const call = this.running;
    if (call?.number === number && call.awaits(counter)) {
      this.apply(call, { counter, timeMs, result });
      this.advance(call);
      this.runQueue();
    } else if (number > this.lastStarted || (call?.number === number && counter >= call.counter)) {
      this.early ??= new Map();
      const answers = this.early.get(number) ?? [];
      answers.push({ counter, timeMs, result: ownCopy(result) });
      this.early.set(number, answers);
    }
  }

  runQueue(): void {
    while (!this.running && this.queueHead < this.queue.length && this.shared.mayStart(this))
      this.queue[this.queueHead++]?.();
    if (this.queueHead > 0 && this.queueHead * 2 >= this.queue.length) {
      this.queue = this.queue.slice(this.queueHead);
      this.queueHead = 0;
    }
  }

  private start(number: number, code: DeployedCode, timeMs: number, body: Buffer): void {
    this.lastStarted = number;
    this.shared.activity.begin(this.slot, number);
    const isNew = Array.isArray(this.held) && this.held.length === 0;
    const early = isInternal(body) ? answerWithoutCode(body, isNew, this.identity) : undefined;
    if (early && isDeletion(body)) {
      this.held = [];
      this.shared.outputs.other(this.slot, number, 0, Buffer.of(OutputKind.effects, Effect.deleted));
    }
    const instance = early
      ? undefined
      : this.held instanceof Instance && this.codeId === code.id
        ? this.held
        : this.rebuild(number, code);
    const task = early ?? (instance && readTask(body, instance, this.identity));
    if (task instanceof Uint8Array) this.reply(number, Number(isDeletion(body)), task);
    if (!instance || !task || task instanceof Uint8Array) return;

    const { sandbox, self } = instance;
    const { name, method, args } = task;
    const call = new RunningCall(number, name, timeMs, body.length, this.identity, sandbox.realm);
    this.running = call;
    sandbox.environment = call;
    call.start(method, self, args);
    if (sandbox.mayQueue || !call.result) sandbox.drain();
    this.advance(call);
  }

  /** Makes an instance of `code`'s class with the state so far. If it cannot, it ends the call. */
  private rebuild(number: number, code: DeployedCode): Instance | undefined {
    const { type: typeName, seedHigh, seedLow, createdMs } = this.identity;
    const { activity } = this.shared;
    const end = (result: Buffer): undefined => void this.reply(number, 0, result);

    const sandbox = code.load();
    if (typeof sandbox === "string")
      return end(failureResult("BAD_CODE", "not-run", `loading the code threw ${sandbox}`));
    const type = sandbox.types.get(typeName);
    if (!type) return end(failureResult("UNKNOWN_TYPE", "not-run", `the deployed code exports no ${typeName}`));

    const { realm } = sandbox;
    sandbox.environment = new CallEnvironment(createdMs, ~seedHigh, seedLow, 0);
    let instance: Instance;
    try {
      const self = realm.construct(type, Context.make(this, sandbox));
      if (sandbox.mayQueue) sandbox.drain();
      instance = new Instance(sandbox, type, self);
    } catch (error) {
      const result = resultOfThrow(error, realm);
      this.shared.outputs.note(this.slot, number, "threw", realm.framesOf(error));
      sandbox.drain();
      return end(result);
    }

    activity.enter(Phase.handling);
    try {
      if (this.held instanceof Instance) instance.takeOver(this.held);
      else if (this.held.length > 0) instance.restore(this.held);
    } catch (error) {
      const unreadable = error instanceof Malformed;
      this.giveUp(
        number,
        unreadable ? new IdpsError("BAD_DATA", `the saved state is unreadable: ${error.message}`) : error,
      );
      return undefined;
    }
    activity.enter(Phase.computing);
    this.held = instance;
    this.codeId = code.id;
    return instance;
  }

  private apply(call: RunningCall, { counter, timeMs, result }: Answer): void {
    const { sandbox } = this.held as Instance;
    this.shared.activity.begin(this.slot, call.number);
    sandbox.environment = call;
    call.answer(counter, timeMs, result);
    sandbox.drain();
  }

  /** Sends what the call has asked for, gives it the answers that are here, and ends it if it needs no more. */
  private advance(call: RunningCall): void {
    const { outputs, activity } = this.shared;
    for (;;) {
      // A call that has ended keeps its last effects until its state has passed the check.
      if (call.waiting) call.flush(outputs, this.slot);
      const answer = this.takeEarly(call);
      if (!answer) break;
      this.apply(call, answer);
    }
    if (call.waiting) return;

    this.running = undefined;
    activity.enter(Phase.handling);
    try {
      (this.held as Instance).afterCall(call.method, call.inputBytes);
    } catch (error) {
      call.flushNotes(outputs, this.slot);
      this.giveUp(call.number, error);
      return;
    }
    call.flush(outputs, this.slot);
    this.reply(call.number, call.counter, call.result ?? this.stuck(call));
  }

  private takeEarly(call: RunningCall): Answer | undefined {
    const answers = this.early?.get(call.number);
    const index = answers?.findIndex(({ counter }) => call.awaits(counter)) ?? -1;
    return index < 0 ? undefined : answers?.splice(index, 1)[0];
  }

  private stuck({ method }: RunningCall): Buffer {
    const message =
      `${this.identity.type}.${method} awaits a promise that nothing can settle: ` +
      "an object takes one call at a time, and can wait only for calls to other objects and services";
    return failureResult("FORBIDDEN", "ran", message);
  }

  private reply(number: number, counter: number, result: Buffer): void {
    // Answers come roughly in the order of their calls, so those that are of no more use gather at the front.
    if (this.early) {
      this.early.delete(number);
      for (const call of this.early.keys()) {
        if (call > number) break;
        this.early.delete(call);
      }
    }
    this.shared.outputs.reply(this.slot, number, counter, result);
  }

  private giveUp(number: number, error: unknown): void {
    const { code, message } =
      error instanceof IdpsError ? error : { code: "BAD_VALUE" as const, message: String(error) };
    this.gaveUp = true;
    this.held = [];
    this.queue = [];
    this.early = undefined;
    this.shared.outputs.gaveUp(this.slot, number, code, message);
  }

  private parts(): readonly Buffer[] {
    return this.held instanceof Instance ? this.held.save() : this.held;
  }

  private report(number: number, wantParts: boolean): void {
    const { outputs, activity } = this.shared;
    activity.enter(Phase.idle);
    let parts: readonly Buffer[];
    try {
      parts = this.parts();
    } catch {
      outputs.saved(this.slot, number, NO_BYTES, []);
      return;
    }
    outputs.saved(this.slot, number, stateDigest(parts.map((part) => digest(part))), wantParts ? parts : []);
  }
}
