import type { ErrorCode } from "../../core/errors.js";
import type { Log } from "../../core/log.js";
import { type CommandSink, ObjectCommand } from "../commands.js";
import type { Directory } from "../directory/directory.js";
import type { Answer, Call, ObjectRecord } from "../directory/model.js";
import { awaitsAnswer, OutputKind } from "../outputs.js";
import { failureResult } from "../result.js";
import type { Voter } from "../voting/voter.js";
import { type OpenRunnerThread, type Outputs, readOutputs } from "../work.js";
import { Printer } from "./printer.js";
import { type Replica, ReplicaDriver } from "./replica-driver.js";

/** How many slow objects may have a thread to themselves. */
const MAX_SIDE_TRACKS = 3;
/** Between two rebuilds of one replica, so that a host that is always wrong does not spin. */
const REST_MS = 100;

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
  readonly voter: Voter;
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

/** Runs this host's share of the objects. A replica can be dropped at any time: base and journal bring it back. */
export class Replicas {
  private directory: Directory | undefined;
  private readonly live = new Map<ObjectRecord, Replica>();
  private readonly paused = new Map<ObjectRecord, Pause>();
  /** Rebuilt since pauses were last looked at. */
  private readonly restless = new Set<ObjectRecord>();
  private main: ReplicaDriver | undefined;
  private readonly side = new Set<ReplicaDriver>();
  private nextSlot = 1;
  private nowMs = 0;
  private reviewDue = false;
  private pausesDueMs = 0;

  private readonly printer: Printer;

  constructor(private readonly options: ReplicasOptions) {
    this.printer = new Printer(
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
    if (directory) this.main ??= this.newTrack();
  }

  wake(object: ObjectRecord): void {
    const replica = this.live.get(object) ?? this.open(object);
    replica?.track.wake(replica);
  }

  private open(object: ObjectRecord): Replica | undefined {
    const { self } = this.options;
    if (!this.directory?.placementOf(object).hosts.includes(self) || this.paused.has(object)) return undefined;
    const givenUp = object.journal.find((call) => call.progress?.gaveUp.has(self));
    if (givenUp) {
      this.pauseAfterGivingUp(object, givenUp.number);
      return undefined;
    }
    this.main ??= this.newTrack();
    const replica = this.main.open(this.nextSlot++, object);
    this.live.set(object, replica);
    return replica;
  }

  private drop(replica: Replica): void {
    this.live.delete(replica.object);
    replica.track.close(replica);
    if (replica.track.replicas.size === 0 && this.side.delete(replica.track)) replica.track.shutDown();
  }

  private restart(object: ObjectRecord): void {
    const replica = this.live.get(object);
    if (replica) this.drop(replica);
    if (object.journal.length > 0) this.wake(object);
  }

  onAnswer(call: Call, { counter, timeMs, result }: Answer): void {
    const replica = this.live.get(call.object);
    replica?.track.answer(replica, call, counter, timeMs, result);
  }

  /** A wrong replica may have made a request there already, or past the reply. One that has not ignores the answer. */
  onUnanswerable(call: Call, counter: number): void {
    const isEnd = call.progress?.ballots.get(counter)?.winner?.[0] === OutputKind.reply;
    const last = Math.min(call.ownLastRequest, isEnd ? Infinity : counter);
    for (let at = counter; at <= last; at++) this.onAnswer(call, { counter: at, timeMs: call.timeMs, result: STRAY });
  }

  onWanted(call: Call): void {
    if (call.ownDropped && this.live.has(call.object)) this.onRebuild(call.object);
    else this.options.voter.onWanted(call);
  }

  onBase(object: ObjectRecord): void {
    const replica = this.live.get(object);
    const gaveUp = this.paused.get(object)?.gaveUp;
    if (gaveUp !== undefined && gaveUp <= object.base.call) this.paused.delete(object);
    const idleAside = replica && replica.track !== this.main && object.journal.length === 0;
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
    } else if (!pause && this.restless.has(object)) this.paused.set(object, { untilMs: this.nowMs + REST_MS });
    this.restless.add(object);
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

  private giveUp(replica: Replica, number: number, code: ErrorCode, reason: string): void {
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
    this.restless.clear();
    this.printer.refill();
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

  private newTrack(): ReplicaDriver {
    const { voter, openThread, self } = this.options;
    const callIn = (slot: number, number: number): Call | undefined => track.replicas.get(slot)?.object.callAt(number);
    const output = (slot: number, number: number, counter: number, kind: number, bytes: Buffer): void => {
      const replica = track.replicas.get(slot);
      const call = callIn(slot, number);
      if (!replica || !call) return;
      voter.output(call, counter, kind, bytes);
      if (kind === OutputKind.effects) return;
      call.ownLastRequest = Math.max(call.ownLastRequest, counter);
      if (isStray(call, counter)) track.answer(replica, call, counter, call.timeMs, STRAY);
    };
    const outputs: Outputs = {
      request: (slot, number, counter, request) => output(slot, number, counter, OutputKind.request, request),
      other: (slot, number, counter, bytes) => output(slot, number, counter, bytes[0] as number, bytes.subarray(1)),
      note: (slot, number, level, text) => this.printer.note(callIn(slot, number), level, text),
      reply: (slot, number, counter, result) => {
        const call = callIn(slot, number);
        if (!call) return;
        voter.reply(call, counter, result);
        this.printer.onReply(call, result);
      },
      paused: () => track.resume(),
      gaveUp: (slot, number, code, reason) => {
        const replica = track.replicas.get(slot);
        if (replica) this.giveUp(replica, number, code, reason);
      },
      saved: (slot, ticket, digest, parts) => {
        const replica = track.replicas.get(slot);
        if (replica) voter.saved(replica.object, ticket, digest, parts);
      },
    };
    const track: ReplicaDriver = new ReplicaDriver(
      openThread,
      {
        onOutputs: (batch) => readOutputs(batch, outputs),
        onSlow: (slot) => this.onSlow(track, slot),
        onDeath: (reason, culprit) => this.onDeath(track, reason, culprit),
      },
      self,
    );
    return track;
  }

  /** The slow object keeps the thread, and all the others move to a new one. */
  private onSlow(track: ReplicaDriver, slot: number): void {
    const slow = track.replicas.get(slot);
    if (!slow) return;
    // Once it is saved, the call never has to be run again, perhaps on a slower day.
    this.options.sink.command(ObjectCommand.saveNow).uint(slow.object.id);
    if (track !== this.main || this.side.size >= MAX_SIDE_TRACKS) return;
    this.side.add(track);
    this.main = undefined;
    for (const replica of track.replicas.values()) if (replica !== slow) this.restart(replica.object);
  }

  private onDeath(track: ReplicaDriver, reason: string, culprit: { slot: number; call: number } | undefined): void {
    if (track === this.main) this.main = undefined;
    this.side.delete(track);
    const guilty = culprit && track.replicas.get(culprit.slot);
    this.options.logger.warn({ object: guilty?.object.name }, `a thread that runs objects was ended: ${reason}`);
    if (guilty) this.giveUp(guilty, culprit.call, "CALL_LIMIT", reason);
    for (const replica of track.replicas.values()) this.restart(replica.object);
  }

  flush(nowMs: number): void {
    const { directory } = this;
    this.nowMs = nowMs;
    if (!directory) return;
    if (this.reviewDue) this.review(directory);
    if (nowMs >= this.pausesDueMs) this.endPauses();
    this.options.voter.flush();
    if (this.options.isCongested()) return;
    this.main?.flush(directory);
    for (const track of this.side) track.flush(directory);
  }

  shutDown(): void {
    this.attach(undefined);
    this.main?.shutDown();
    this.main = undefined;
  }
}
