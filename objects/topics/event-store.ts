// The latest events of every topic, for subscribers outside the cluster to read at their own pace.

import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { MiB } from "../../core/limits.js";
import { NumberedQueue } from "../../core/numbered-queue.js";
import { RecordMap, type RecordSink, type Records, recordAt } from "../directory/record-map.js";

const TOPIC_WEIGHT = 16 * MiB;
const TOTAL_WEIGHT = 256 * MiB;
const MAX_TOPICS = 100_000;

/** What an event costs to keep. */
const weightOf = (event: Buffer): number => event.length + 256;

export class Topic {
  /** The position of its newest event. They count from 1. */
  last = 0;
  /** By position, each as its log time and its value. */
  readonly events = new NumberedQueue<Buffer>();
  weight = 0;
  /** Larger for one that had an event later. */
  used = 0;
  /** The last checkpoint has the events after the first of these, through the second. */
  stored: readonly [number, number] = [0, 0];

  constructor(
    readonly id: number,
    readonly name: string,
  ) {}

  /** Events through this position are no longer kept. */
  get dropped(): number {
    return this.last - this.events.size;
  }
}

export function readEvent(event: Buffer): { timeMs: number; value: Buffer } {
  const r = new Reader(event);
  return { timeMs: r.uint(), value: r.rest() };
}

export class EventStore {
  private readonly byId = new RecordMap<Topic>("topic");
  /** The one that has gone longest without an event comes first. */
  readonly byName = new Map<string, Topic>();
  /** Since the last checkpoint, which may have their events. */
  private readonly removed: Topic[] = [];
  private weight = 0;
  private used = 0;

  constructor(private readonly capacity = MAX_TOPICS) {}

  /** Makes room by removing the topic that has gone longest without an event. */
  protected add(topic: Topic): Topic {
    if (this.byName.size >= this.capacity) this.remove(this.byName.values().next().value as Topic);
    this.byName.set(topic.name, topic);
    this.byId.all.set(topic.id, topic);
    return topic;
  }

  private remove(topic: Topic): void {
    this.byName.delete(topic.name);
    this.byId.delete(topic.id);
    this.trim(topic, 0);
    if (topic.stored[0] < topic.stored[1]) this.removed.push(topic);
  }

  private moveToEnd(topic: Topic): void {
    this.used = topic.used;
    this.byName.delete(topic.name);
    this.byName.set(topic.name, topic);
  }

  /** Gives the event's position. */
  protected append(topic: Topic, timeMs: number, value: Buffer): number {
    if (topic.used === 0 || topic.used < this.used) {
      topic.used = this.used + 1;
      this.moveToEnd(topic);
    }
    this.keep(this.byId.put(topic), ownCopy(new Writer(value.length + 8).uint(timeMs).raw(value).finish()));
    this.trim(topic, TOPIC_WEIGHT);
    if (this.weight > TOTAL_WEIGHT) {
      // Halving the largest makes room for long enough that this sort is rare.
      for (const largest of [...this.byId.all.values()].sort((a, b) => b.weight - a.weight))
        if (this.weight > 0.9 * TOTAL_WEIGHT) this.trim(this.byId.put(largest), largest.weight / 2);
    }
    return topic.last;
  }

  private keep(topic: Topic, event: Buffer): void {
    topic.events.set(++topic.last, event);
    topic.weight += weightOf(event);
    this.weight += weightOf(event);
  }

  private trim(topic: Topic, mostWeight: number): void {
    const { events } = topic;
    while (topic.weight > mostWeight) {
      const weight = weightOf(events.get(events.first) as Buffer);
      events.delete(events.first);
      topic.weight -= weight;
      this.weight -= weight;
    }
  }

  *store(sink: RecordSink): Generator<void> {
    const { all, changed } = this.byId;
    for (const topic of [...this.removed.splice(0), ...[...changed].flatMap((id) => all.get(id) ?? [])]) {
      const { id, dropped, last, events, stored } = topic;
      for (let at = stored[0] + 1; at <= Math.min(stored[1], dropped); at++)
        yield sink.set(`event/${id}/${at}`, undefined);
      for (let at = Math.max(stored[1], dropped) + 1; at <= last; at++)
        yield sink.set(`event/${id}/${at}`, events.get(at));
      topic.stored = [dropped, last];
    }
    yield* this.byId.write(sink, (w, { name, dropped, last, used }) =>
      w.string(name).uint(dropped).uint(last).uint(used),
    );
  }

  *load(records: Records, foreign: boolean): Generator<void> {
    for (const [topic, r] of this.byId.read(records, foreign, (id, r) => new Topic(id, r.string()))) {
      this.add(topic).last = r.uint();
      for (const last = r.uint(); topic.last < last; )
        yield this.keep(topic, recordAt(records, `event/${topic.id}/${topic.last + 1}`));
      if (r.more) topic.used = r.uint();
      if (!foreign) topic.stored = [topic.dropped, topic.last];
    }
    for (const topic of [...this.byName.values()].sort((a, b) => a.used - b.used)) this.moveToEnd(topic);
  }
}
