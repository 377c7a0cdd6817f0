// Asks kernels for the events of topics. It needs no session: a position means the same at every kernel.
import type { Reader } from "../../core/bytes.js";
import { finishPacket, startPacket, ToKernel } from "../../protocol/packets.js";
import type { LinkPool } from "../transport/link-pool.js";

/** A kernel that has frozen sends no event, and no refusal either. */
const QUIET_MS = 500;

/** Tells apart topics of one name: one that is made anew, here or in a new cluster, counts from 1 again. */
export interface TopicIdentity {
  readonly lineage: number;
  /** 0 if there is no such topic. */
  readonly id: number;
}

export interface TopicReader {
  readonly topic: string;
  readonly source?: TopicIdentity;
  /** `events` come after position `after`. That is later than was asked if those between are no longer kept. */
  onEvents(after: number, events: Buffer[], source: TopicIdentity): void;
}

export class EventFetcher {
  private readonly asks = new Map<number, { readonly feed: TopicReader; readonly after: number }>();
  private lastNumber = 0;

  constructor(private readonly links: LinkPool) {}

  /** Asks once, for the next events. Gives the way to stop waiting for them. */
  ask(feed: TopicReader, after: number): () => void {
    const number = ++this.lastNumber;
    this.asks.set(number, { feed, after });
    this.send(number, feed, after);
    return () => {
      if (this.asks.delete(number)) this.links.active?.send(finishPacket(startPacket(ToKernel.follow).uint(number)));
    };
  }

  private send(number: number, { topic, source }: TopicReader, after: number): void {
    const packet = startPacket(ToKernel.follow).uint(number).uint(after).string(topic);
    this.links.active?.send(finishPacket(packet.uint(source?.lineage ?? 0).uint(source?.id ?? 0)));
  }

  onMoved(): void {
    for (const [number, { feed, after }] of this.asks) this.send(number, feed, after);
  }

  onEvents(r: Reader): void {
    const [number, source, after, events] = [r.uint(), { lineage: r.uint(), id: r.uint() }, r.uint(), [] as Buffer[]];
    const ask = this.asks.get(number);
    while (r.more) events.push(r.bytes());
    this.asks.delete(number);
    ask?.feed.onEvents(after, events, source);
  }

  tick(nowMs: number): void {
    const { active } = this.links;
    if (this.asks.size > 0 && active && nowMs - active.heardMs > QUIET_MS) this.links.pingActive(nowMs);
  }
}
