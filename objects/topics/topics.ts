// Publishing: an event is kept for clients to read, and becomes a call on every object that subscribes to its topic.
import { encodeValue } from "../../core/values/index.js";
import { ownBodies } from "../call-format.js";
import { sendOneWay, tooWide } from "../calls/dispatch.js";
import type { Directory } from "../directory/directory.js";
import type { Feature } from "../directory/feature.js";
import { Attachment, Effect } from "../output-kinds.js";
import type { Registrations } from "../registrations/registrations.js";
import { failureOf, valueResult } from "../result.js";
import { EventStore, Topic } from "./event-store.js";

export interface TopicObserver {
  onPublished(topic: string): void;
}

export class Topics extends EventStore implements Feature {
  readonly effects: Feature["effects"] = {
    [Effect.publish]: (object, r) => {
      const failure = failureOf(this.publish(r.string(), r.bytes()));
      if (failure) this.directory.observer.onTrouble(object, `an event was dropped. ${failure.message}`);
    },
  };

  constructor(
    private readonly directory: Directory,
    private readonly registrations: Registrations,
    private readonly observer: TopicObserver,
  ) {
    super();
  }

  /** The result is the event's position, or else why there is no event. */
  publish(name: string, value: Buffer): Buffer {
    const { directory } = this;
    const subscribers = this.registrations.under(Attachment.topic + name);
    const refusal = tooWide("An event", value, subscribers.size);
    if (refusal) return refusal;
    const topic = this.byName.get(name) ?? this.add(new Topic(directory.nextId++, name));
    const position = this.append(topic, directory.nowMs, value);
    this.observer.onPublished(name);
    if (subscribers.size > 0) {
      const bodyFor = ownBodies([value, encodeValue({ topic: name, position, timeMs: directory.nowMs }, "event")]);
      for (const { object, method } of subscribers.values()) sendOneWay(directory, object, bodyFor(method));
    }
    return valueResult(position);
  }

  /** What a client needs to start following the topic. */
  describe(name: string): Buffer {
    const topic = this.byName.get(name);
    return valueResult([topic?.dropped ?? 0, topic?.last ?? 0, this.directory.salt, topic?.id ?? 0]);
  }
}
