import type { Reader } from "../core/bytes.js";
import { finishPacket, startPacket, ToKernel } from "../kernel/serve/protocol.js";
import type { Links } from "./links.js";

/** A kernel that has frozen sends no event, and no refusal either. */
const QUIET_MS = 500;

export interface Feed {
  readonly topic: string;
  /** `events` come after position `after`. That is later than was asked if those between are no longer kept. */
  onEvents(after: number, events: Buffer[]): void;
}

/** Asks kernels for the events of topics. It needs no session: a position means the same at every kernel. */
export class Feeds {
  private readonly asks = new Map<number, { readonly feed: Feed; readonly after: number }>();
  private lastNumber = 0;

  constructor(private readonly links: Links) {}

  /** Asks once, for the next events. Gives the way to stop waiting for them. */
  ask(feed: Feed, after: number): () => void {
    const number = ++this.lastNumber;
    this.asks.set(number, { feed, after });
    this.send(number, feed, after);
    return () => {
      if (this.asks.delete(number)) this.links.active?.send(finishPacket(startPacket(ToKernel.follow).uint(number)));
    };
  }

  private send(number: number, { topic }: Feed, after: number): void {
    this.links.active?.send(finishPacket(startPacket(ToKernel.follow).uint(number).uint(after).string(topic)));
  }

  onMoved(): void {
    for (const [number, { feed, after }] of this.asks) this.send(number, feed, after);
  }

  onEvents(r: Reader): void {
    const [number, after, events] = [r.uint(), r.uint(), [] as Buffer[]];
    const ask = this.asks.get(number);
    while (r.more) events.push(r.bytes());
    this.asks.delete(number);
    ask?.feed.onEvents(after, events);
  }

  tick(nowMs: number): void {
    const { active } = this.links;
    if (this.asks.size > 0 && active && nowMs - active.heardMs > QUIET_MS) this.links.pingActive(nowMs);
  }
}
