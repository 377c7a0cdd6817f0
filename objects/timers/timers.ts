// The cluster's timers and schedules: how they are set, cancelled, stored and fired. The sequencer only watches the
// clock (kernel/time/timer-scheduler.ts), and puts a command in the log when one is due.
import { ownCopy, type Reader, type Writer } from "../../core/bytes.js";
import { Internal, internalBody, timerOf } from "../call-format.js";
import { sendOneWay } from "../calls/dispatch.js";
import { ObjectCommand } from "../commands.js";
import type { Directory } from "../directory/directory.js";
import type { Feature } from "../directory/feature.js";
import type { Call, Envelope, ObjectRecord } from "../directory/object-record.js";
import { RecordMap, type RecordSink, type Records } from "../directory/record-map.js";
import { Attachment, Effect } from "../output-kinds.js";

/** A schedule's `setMs` that is further ahead of the wall clock than this came from a clock that was wrong. */
export const FAR_AHEAD_MS = 60_000;

export interface Schedule {
  readonly pattern: string;
  readonly zone: string;
}

export interface Timer {
  readonly id: number;
  /** The log's time when it was set, or the sequencer's when a schedule was last due. */
  setMs: number;
  /** The number of the call that a schedule last made, or 0. */
  lastRun: number;
  readonly delayMs: number;
  readonly schedule: Schedule | undefined;
  /** The call to make on an object, or else the id of the pending operation that set it. */
  target: { readonly object: ObjectRecord; readonly key: string; readonly body: Buffer } | number;
  /** On this host's monotonic clock, if it saw the timer being set. In no checkpoint. */
  ownDueMs: number | undefined;
}

export interface TimerObserver {
  /** It must be fired: when its time has passed from now, or from when it was set; or again, as its object was too busy. */
  onTimer(timer: Timer, since: "now" | "set" | "refused"): void;
}

export class Timers extends RecordMap<Timer> implements Feature {
  readonly commands: Feature["commands"] = {
    [ObjectCommand.fireTimer]: (r) => this.fire(r.uint(), r.uint(), r.uint()),
  };
  readonly effects: Feature["effects"] = {
    [Effect.after]: (object, r) => this.attach(object, r.string(), r.uint(), undefined, r.bytes()),
    [Effect.cron]: (object, r) => this.attach(object, r.string(), 0, readSchedule(r), r.bytes()),
    [Effect.cancel]: (object, r) => {
      const key = r.string();
      this.detach(object, key);
      sendOneWay(this.directory, object, internalBody(Internal.cancelled).string(key).finish());
    },
  };

  constructor(
    private readonly directory: Directory,
    private readonly observer: TimerObserver,
    private readonly hasRoom: (object: ObjectRecord) => boolean,
  ) {
    super("alarm");
  }

  /** Gives the timer's id. */
  set(target: Timer["target"], delayMs: number, schedule?: Schedule): number {
    const [id, setMs] = [this.directory.nextId++, this.directory.nowMs];
    const timer = this.put({ id, setMs, lastRun: 0, delayMs, schedule, target, ownDueMs: undefined });
    index(timer);
    this.observer.onTimer(timer, "now");
    return id;
  }

  private find(object: ObjectRecord, key: string): Timer | undefined {
    return this.all.get(object.attached?.get(Attachment.timer + key) ?? 0);
  }

  private attach(
    object: ObjectRecord,
    key: string,
    delayMs: number,
    schedule: Schedule | undefined,
    body: Buffer,
  ): void {
    const target = { object, key, body: ownCopy(body) };
    // A schedule that is set again keeps its place, or a run that is due this moment would be lost.
    const old = schedule && this.find(object, key);
    if (old) this.put(old).target = target;
    else if (this.hasRoom(object)) this.set(target, delayMs, schedule);
  }

  private detach(object: ObjectRecord, key: string): void {
    this.delete(this.find(object, key)?.id ?? 0);
    object.attached?.delete(Attachment.timer + key);
  }

  /** A schedule fires only if it is still as the sequencer saw it, so two sequencers cannot fire one run twice. */
  private fire(id: number, setMs: number, throughMs: number): void {
    const { directory } = this;
    const timer = this.all.get(id);
    if (timer?.setMs !== setMs) return;
    if (typeof timer.target === "number") {
      this.delete(id);
      const operation = directory.pending.all.get(timer.target);
      operation?.kind.onTimer(operation, id);
      return;
    }
    const { object, key, body } = timer.target;
    if (directory.overload(object)) {
      this.observer.onTimer(timer, "refused");
      return;
    }
    if (timer.schedule) {
      // It changes either way, so a second command for this run finds it changed.
      this.put(timer).setMs = setMs > throughMs + FAR_AHEAD_MS ? throughMs : Math.max(throughMs, setMs + 1);
      this.observer.onTimer(timer, "set");
      if (isRunning(object, key, timer.lastRun)) {
        directory.observer.onTrouble(object, `a run of ${JSON.stringify(key)} was skipped, as the last has not ended`);
        return;
      }
    } else this.detach(object, key);
    sendOneWay(directory, object, internalBody(Internal.timer).string(key).raw(body).finish());
  }

  /** If a schedule made the call, its reply goes through the log, so that all hosts know whether it has ended. */
  onAdmitted(call: Call): void {
    const key = timerOf(call.body);
    const timer = key === undefined ? undefined : this.find(call.object, key);
    if (!timer?.schedule) return;
    this.put(timer).lastRun = call.number;
    this.directory.want(call);
  }

  onDeleted(object: ObjectRecord): void {
    for (const id of object.attached?.values() ?? []) this.delete(id);
  }

  onTimeSetBack(nowMs: number): void {
    for (const timer of this.all.values()) {
      if (timer.setMs <= nowMs) continue;
      this.put(timer).setMs = nowMs;
      this.observer.onTimer(timer, "set");
    }
  }

  store(sink: RecordSink): Generator<void> {
    return this.write(sink, writeTimer);
  }

  *load(records: Records, foreign: boolean): Generator<void> {
    const decode = (id: number, r: Reader): Timer => {
      const [setMs, delayMs, schedule, owner] = [r.uint(), r.uint(), r.bool() ? readSchedule(r) : undefined, r.uint()];
      const target = owner ? { object: this.directory.stored(owner), key: r.string(), body: r.bytes() } : r.uint();
      return { id, setMs, lastRun: r.more ? r.uint() : 0, delayMs, schedule, target, ownDueMs: undefined };
    };
    for (const [timer] of this.read(records, foreign, decode)) {
      index(timer);
      if (foreign) this.observer.onTimer(timer, "set");
      yield;
    }
  }
}

function index({ id, target }: Timer): void {
  if (typeof target !== "number") target.object.attach(Attachment.timer + target.key, id);
}

/** Whether the schedule's last call has yet to end, or even to pass the object's gate. */
function isRunning(object: ObjectRecord, key: string, lastRun: number): boolean {
  const last = object.callAt(lastRun);
  if (last && !last.progress?.replied) return true;
  return [...(object.gate?.queue ?? [])].some(
    ({ owner, payload }) => !owner && timerOf((payload as Envelope).body) === key,
  );
}

const readSchedule = (r: Reader): Schedule => ({ pattern: r.string(), zone: r.string() });

function writeTimer(w: Writer, { setMs, lastRun, delayMs, schedule, target }: Timer): Writer {
  w.uint(setMs).uint(delayMs).bool(!!schedule);
  if (schedule) w.string(schedule.pattern).string(schedule.zone);
  if (typeof target === "number") w.uint(0).uint(target);
  else w.uint(target.object.id).string(target.key).bytes(target.body);
  return lastRun ? w.uint(lastRun) : w;
}
