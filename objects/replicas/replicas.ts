// Starts, stops and rebuilds this host's replicas, and hands their outputs on to be voted on.
// A replica can be dropped at any time: its last saved state (base) and the calls since (journal) bring it back.
import type { ErrorCode } from "../../core/errors.js";
import type { Log } from "../../core/log.js";
import { type CommandSink, ObjectCommand } from "../commands.js";
import type { Directory } from "../directory/directory.js";
import type { Answer, Call, ObjectRecord } from "../directory/object-record.js";
import { awaitsAnswer, OutputKind } from "../output-kinds.js";
import { failureResult } from "../result.js";
import { type Culprit, type OpenRunnerThread, type Outputs, readOutputs } from "../runner-messages.js";
import type { VoteSender } from "../voting/vote-sender.js";
import { ObjectLogger } from "./object-logger.js";
import { ReplicaDriver, type ReplicaHandle } from "./replica-driver.js";

/** How many slow objects may have a thread to themselves. */
const MAX_SIDE_THREADS = 3;
/** Between two rebuilds of one replica, so that a host that is always wrong does not spin. */
const REST_MS = 100;

/** The answer to a request that only this replica made. */
const STRAY = failureResult("NO_AGREEMENT", "not-run", "The other replicas did not make this call.");

/** Whether the log has something else at this counter, or has seen the call end sooner: no answer would ever come. */
function isStray({ progress }: Call, counter: number): boolean {
  if (!progress) return false;
  const winner = counter < progress.released ? progress.ballots.get(counter)?.winner : undefined;
  return winner ? !awaitsAnswer(winner) : progress.replied;
}

export interface ReplicasOptions {
  readonly self: number;
  readonly callLimitMs: number;
  readonly openThread: OpenRunnerThread;
  readonly sink: CommandSink;
  readonly voteSender: VoteSender;
  readonly logger: Log;
  /** Whether outputs are piling up on their way out. */
  isCongested(): boolean;
}

/** Why an object does not run here for now. */
interface Pause {
  untilMs: number;
  /** The call that this host gave up on. It stays paused until the log has dealt with that. */
  readonly gaveUp?: number;
}

export class Replicas {
  private directory: Directory | undefined;
  private readonly live = new Map<ObjectRecord, ReplicaHandle>();
  private readonly paused = new Map<ObjectRecord, Pause>();
  /** Rebuilt within the last REST_MS. */
  private readonly justRebuilt = new Set<ObjectRecord>();
  private main: ReplicaDriver | undefined;
  private readonly side = new Set<ReplicaDriver>();
  private nextSlot = 1;
  private nowMs = 0;
  private reviewDue = false;
  private pausesDueMs = 0;
  private readonly objectLogger: ObjectLogger;

  constructor(private readonly options: ReplicasOptions) {
    this.objectLogger = new ObjectLogger(
      options.logger,
      (object) => this.directory?.placementOf(object).present[0] === options.self,
    );
  }

  get count(): number {
    return this.live.size;
  }

  /** Starts to run the objects of `directory`, or with undefined stops. */
  attach(directory: Directory | undefined): void {
    if (directory === this.directory) return;
    for (const replica of this.live.values()) this.drop(replica);
    this.paused.clear();
    this.directory = directory;
    this.reviewDue = true;
    for (const object of directory?.unsaved ?? []) object.ownShown = object.lastCall;
    // The thread takes a while to start, and the first call should not wait for it.
    if (directory) this.main ??= this.newDriver();
  }

  wake(object: ObjectRecord): void {
    const replica = this.live.get(object) ?? this.open(object);
    replica?.driver.wake(replica);
  }

  private open(object: ObjectRecord): ReplicaHandle | undefined {
    const { self } = this.options;
    if (!this.directory?.placementOf(object).hosts.includes(self) || this.paused.has(object)) return undefined;
    const givenUp = object.journal.find((call) => call.progress?.gaveUp.has(self));
    if (givenUp) {
      this.pauseAfterGivingUp(object, givenUp.number);
      return undefined;
    }
    this.main ??= this.newDriver();
    const replica = this.main.open(this.nextSlot++, object);
    this.live.set(object, replica);
    return replica;
  }

  private drop(replica: ReplicaHandle): void {
    this.live.delete(replica.object);
    replica.driver.close(replica);
    if (replica.driver.replicas.size === 0 && this.side.delete(replica.driver)) replica.driver.shutDown();
  }

  private restart(object: ObjectRecord): void {
    const replica = this.live.get(object);
    if (replica) this.drop(replica);
    if (object.journal.length > 0) this.wake(object);
  }

  onAnswer(call: Call, { counter, timeMs, result }: Answer): void {
    const replica = this.live.get(call.object);
    replica?.driver.answer(replica, call, counter, timeMs, result);
  }

  /** Fails the requests that a wrong replica may have made at this counter or after the reply. Others ignore it. */
  onUnanswerable(call: Call, counter: number): void {
    const isEnd = call.progress?.ballots.get(counter)?.winner?.[0] === OutputKind.reply;
    const last = Math.min(call.ownLastRequest, isEnd ? Infinity : counter);
    for (let at = counter; at <= last; at++) this.onAnswer(call, { counter: at, timeMs: call.timeMs, result: STRAY });
  }

  onWanted(call: Call): void {
    if (call.ownDropped && this.live.has(call.object)) this.onRebuild(call.object);
    else this.options.voteSender.onWanted(call);
  }

  onBase(object: ObjectRecord): void {
    const replica = this.live.get(object);
    const gaveUp = this.paused.get(object)?.gaveUp;
    if (gaveUp !== undefined && gaveUp <= object.base.call) this.paused.delete(object);
    const idleAside = replica && replica.driver !== this.main && object.journal.length === 0;
    if (!replica || replica.fed < object.base.call || idleAside) this.restart(object);
  }

  /** The log says that this host's replica is not to be trusted, or is free to try again. */
  onRebuild(object: ObjectRecord): void {
    if (!this.directory) return;
    const pause = this.paused.get(object);
    if (pause?.gaveUp !== undefined) {
      const call = object.callAt(pause.gaveUp);
      const withdrawn = pause.untilMs === Number.POSITIVE_INFINITY && !call?.progress?.gaveUp.has(this.options.self);
      if (!call?.progress?.abandoned && !withdrawn) return;
      this.paused.delete(object);
    } else if (!pause && this.justRebuilt.has(object)) this.paused.set(object, { untilMs: this.nowMs + REST_MS });
    this.justRebuilt.add(object);
    this.restart(object);
  }

  /** Unlike a rebuild this needs no rest: it is the log's doing, and comes once for each abort. */
  onRolledBack(object: ObjectRecord, first: number): void {
    const replica = this.live.get(object);
    const gaveUp = this.paused.get(object)?.gaveUp;
    if (gaveUp !== undefined && gaveUp >= first) this.paused.delete(object);
    if (!replica || replica.fed >= first) this.restart(object);
  }

  onRemoved(object: ObjectRecord): void {
    this.paused.delete(object);
    this.restart(object);
  }

  onPlacement(): void {
    this.reviewDue = true;
  }

  private review(directory: Directory): void {
    this.reviewDue = false;
    for (const replica of this.live.values()) {
      if (!directory.placementOf(replica.object).hosts.includes(this.options.self)) this.drop(replica);
    }
    for (const object of directory.unsaved) this.wake(object);
  }

  private pauseAfterGivingUp(object: ObjectRecord, call: number): void {
    this.paused.set(object, { untilMs: this.nowMs + 2 * this.options.callLimitMs, gaveUp: call });
  }

  private giveUp(replica: ReplicaHandle, number: number, code: ErrorCode, reason: string): void {
    const { object } = replica;
    const call = object.callAt(number);
    if (call && !call.progress?.abandoned) {
      this.options.sink.command(ObjectCommand.gaveUp).uint(object.id).uint(number).string(code).string(reason);
      this.pauseAfterGivingUp(object, number);
    }
    this.restart(object);
  }

  private endPauses(): void {
    this.pausesDueMs = this.nowMs + REST_MS;
    this.justRebuilt.clear();
    this.objectLogger.refill();
    for (const [object, pause] of this.paused) {
      if (this.nowMs < pause.untilMs) continue;
      if (pause.gaveUp === undefined) {
        this.paused.delete(object);
        this.restart(object);
      } else {
        // The others did not give up, so the trouble was this host's. It may only try again once the log knows.
        this.options.sink.command(ObjectCommand.withdraw).uint(object.id).uint(pause.gaveUp);
        pause.untilMs = Number.POSITIVE_INFINITY;
      }
    }
  }

  private newDriver(): ReplicaDriver {
    const { voteSender, openThread, self } = this.options;
    const callIn = (slot: number, number: number): Call | undefined => driver.replicas.get(slot)?.object.callAt(number);
    const output = (slot: number, number: number, counter: number, kind: number, bytes: Buffer): void => {
      const replica = driver.replicas.get(slot);
      const call = callIn(slot, number);
      if (!replica || !call) return;
      voteSender.output(call, counter, kind, bytes);
      if (kind === OutputKind.effects) return;
      call.ownLastRequest = Math.max(call.ownLastRequest, counter);
      if (isStray(call, counter)) driver.answer(replica, call, counter, call.timeMs, STRAY);
    };
    const outputs: Outputs = {
      request: (slot, number, counter, request) => output(slot, number, counter, OutputKind.request, request),
      other: (slot, number, counter, bytes) => output(slot, number, counter, bytes[0] as number, bytes.subarray(1)),
      note: (slot, number, level, text) => this.objectLogger.note(callIn(slot, number), level, text),
      reply: (slot, number, counter, result) => {
        const call = callIn(slot, number);
        if (!call) return;
        voteSender.reply(call, counter, result);
        this.objectLogger.onReply(call, result);
      },
      paused: () => driver.resume(),
      gaveUp: (slot, number, code, reason) => {
        const replica = driver.replicas.get(slot);
        if (replica) this.giveUp(replica, number, code, reason);
      },
      saved: (slot, ticket, digest, parts) => {
        const replica = driver.replicas.get(slot);
        if (replica) voteSender.saved(replica.object, ticket, digest, parts);
      },
    };
    const driver: ReplicaDriver = new ReplicaDriver(
      openThread,
      {
        onOutputs: (batch) => readOutputs(batch, outputs),
        onSlow: (slot) => this.onSlow(driver, slot),
        onDeath: (reason, culprit) => this.onDeath(driver, reason, culprit),
      },
      self,
    );
    return driver;
  }

  /** The slow object keeps the thread, and all the others move to a new one. */
  private onSlow(driver: ReplicaDriver, slot: number): void {
    const slow = driver.replicas.get(slot);
    if (!slow) return;
    // Once it is saved, the call never has to be run again, perhaps on a slower day.
    this.options.sink.command(ObjectCommand.saveNow).uint(slow.object.id);
    if (driver !== this.main || this.side.size >= MAX_SIDE_THREADS) return;
    this.side.add(driver);
    this.main = undefined;
    for (const replica of driver.replicas.values()) if (replica !== slow) this.restart(replica.object);
  }

  private onDeath(driver: ReplicaDriver, reason: string, culprit: Culprit | undefined): void {
    if (driver === this.main) this.main = undefined;
    this.side.delete(driver);
    const guilty = culprit && driver.replicas.get(culprit.slot);
    this.options.logger.warn({ object: guilty?.object.name }, `a thread that runs objects was ended: ${reason}`);
    if (guilty) this.giveUp(guilty, culprit.call, "CALL_LIMIT", reason);
    for (const replica of driver.replicas.values()) this.restart(replica.object);
  }

  flush(nowMs: number): void {
    const { directory } = this;
    this.nowMs = nowMs;
    if (!directory) return;
    if (this.reviewDue) this.review(directory);
    if (nowMs >= this.pausesDueMs) this.endPauses();
    this.options.voteSender.flush();
    if (this.options.isCongested()) return;
    this.main?.flush(directory);
    for (const driver of this.side) driver.flush(directory);
  }

  shutDown(): void {
    this.attach(undefined);
    this.main?.shutDown();
    this.main = undefined;
  }
}
