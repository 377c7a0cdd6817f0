// Drives the replicas on one runner thread: feeds them calls from their journals, no faster than the thread works.
import type { Directory } from "../directory/directory.js";
import type { Call, ObjectRecord } from "../directory/object-record.js";
import { type OpenRunnerThread, type RunnerThread, type RunnerThreadEvents, WorkBatch } from "../runner-messages.js";

const BATCH_BYTES = 256 * 1024;
const BATCH_CALLS = 512;
/** One batch runs while the next waits, so the thread is never idle and the rest stays in the journals. */
const BATCHES_OUT = 2;

/** The kernel's view of one replica on a runner thread. A rebuilt replica gets a new handle and slot. */
export interface ReplicaHandle {
  readonly slot: number;
  readonly object: ObjectRecord;
  readonly driver: ReplicaDriver;
  /** The last call sent to the thread. -1 until its first turn, so waking it copies no state yet. */
  fed: number;
  /** The last save that it was asked for. */
  ticket: number;
  queued: boolean;
  closed: boolean;
}

export class ReplicaDriver {
  readonly replicas = new Map<number, ReplicaHandle>();
  private readonly thread: RunnerThread;
  private readonly codes = new Set<number>();
  private batch = new WorkBatch();
  private queue: ReplicaHandle[] = [];
  private out = 0;
  private unfinished = false;

  constructor(
    openThread: OpenRunnerThread,
    events: RunnerThreadEvents,
    private readonly self: number,
  ) {
    this.thread = openThread({
      ...events,
      onOutputs: (outputs) => {
        this.out--;
        this.unfinished = false;
        events.onOutputs(outputs);
      },
    });
  }

  open(slot: number, object: ObjectRecord): ReplicaHandle {
    const replica = { slot, object, driver: this, fed: -1, ticket: 0, queued: false, closed: false };
    this.replicas.set(slot, replica);
    return replica;
  }

  close(replica: ReplicaHandle): void {
    replica.closed = true;
    this.replicas.delete(replica.slot);
    if (replica.fed >= 0) this.batch.close(replica.slot);
  }

  wake(replica: ReplicaHandle): void {
    if (replica.queued) return;
    replica.queued = true;
    this.queue.push(replica);
  }

  /** Answers are not held back: their call may leave the journal before the replica's next turn. */
  answer(replica: ReplicaHandle, call: Call, counter: number, timeMs: number, result: Buffer): void {
    if (call.number <= replica.fed) this.batch.answer(replica.slot, call.number, counter, timeMs, result);
  }

  /** The thread has work left, and waits for another batch, even an empty one. */
  resume(): void {
    this.unfinished = true;
  }

  flush(directory: Directory): void {
    while (this.out < BATCHES_OUT && (this.unfinished || this.queue.length > 0 || this.batch.writer.length > 0)) {
      const { unfinished } = this;
      if (unfinished && this.out > 0) return;
      if (!unfinished) this.fill(directory);
      if (!unfinished && this.batch.writer.length === 0) return;
      this.out++;
      this.thread.post(this.batch.writer.finish());
      this.batch = new WorkBatch();
    }
  }

  private fill(directory: Directory): void {
    if (this.codes.size > directory.codes.size) this.forgetCodes(directory);
    let room = BATCH_CALLS;
    let served = 0;
    while (served < this.queue.length && room > 0 && this.batch.writer.length < BATCH_BYTES) {
      const replica = this.queue[served++] as ReplicaHandle;
      replica.queued = false;
      if (replica.closed) continue;
      room -= this.feed(directory, replica, room);
      // To the back, so that one busy object does not starve the others.
      if (replica.fed < replica.object.lastCall) this.wake(replica);
    }
    this.queue = served === this.queue.length ? [] : this.queue.slice(served);
  }

  private forgetCodes(directory: Directory): void {
    for (const code of this.codes) {
      if (directory.codes.has(code)) continue;
      this.codes.delete(code);
      this.batch.forgetCode(code);
    }
  }

  /** Gives the number of calls fed. */
  private feed(directory: Directory, replica: ReplicaHandle, room: number): number {
    const { batch } = this;
    const { slot, object } = replica;
    if (replica.fed < 0) {
      batch.open(slot, object.identity, object.base.parts);
      replica.fed = object.base.call;
    }
    for (let count = 0; ; count++) {
      const { save } = object;
      if (save?.call === replica.fed && save.ticket !== replica.ticket) {
        replica.ticket = save.ticket;
        batch.save(slot, save.ticket, save.shipper === this.self);
      }
      const call = object.callAt(replica.fed + 1);
      if (!call || count === room || (count > 0 && batch.writer.length >= BATCH_BYTES)) return count;
      replica.fed++;
      if (call.progress?.abandoned) continue;
      if (!this.codes.has(call.code)) this.load(directory, call.code);
      batch.call(slot, call.number, call.code, call.timeMs, call.body);
      if (!call.progress) continue;
      for (const { counter, timeMs, result } of call.progress.answers)
        batch.answer(slot, call.number, counter, timeMs, result);
    }
  }

  private load(directory: Directory, id: number): void {
    const code = directory.codes.get(id);
    this.codes.add(id);
    if (code) this.batch.code(id, code.deployedMs, code.source);
  }

  shutDown(): void {
    this.thread.close();
  }
}
