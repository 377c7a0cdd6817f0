// Gives subscribers the events of a topic, one packet each time that they ask, so a slow one builds up no queue.
import type { Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { KiB, MAX_KEY_BYTES, MAX_SUBSCRIPTIONS } from "../../core/limits.js";
import { type ClientLink, finishPacket, startPacket, ToClient } from "../../protocol/packets.js";
import type { Ledger } from "../ledger/ledger.js";
import type { Uses } from "../parts.js";
import type { Witnesses } from "./witnesses.js";

const PACKET_BYTES = 64 * KiB;

interface Ask {
  readonly link: ClientLink;
  readonly number: number;
  readonly topic: string;
  readonly after: number;
  readonly lineage: number;
  readonly id: number;
}

export class TopicFeeds {
  private readonly byLink = new Map<ClientLink, Map<number, Ask>>();
  private readonly byTopic = new Map<string, Set<Ask>>();
  private readonly fresh = new Set<string>();
  private ledger: Ledger | undefined;

  constructor(
    private readonly host: Uses<"ledger">,
    private readonly witnesses: Witnesses,
  ) {}

  follow(link: ClientLink, r: Reader): void {
    const number = r.uint();
    this.forget(this.byLink.get(link)?.get(number));
    if (!r.more) return;
    const ask = { link, number, after: r.uint(), topic: r.string(), lineage: r.uint(), id: r.uint() };
    const asks = this.byLink.get(link) ?? new Map<number, Ask>();
    if (asks.size >= MAX_SUBSCRIPTIONS || ask.topic.length > MAX_KEY_BYTES)
      throw new Malformed("a subscription is past a limit");
    this.byLink.set(link, asks.set(number, ask));
    this.byTopic.set(ask.topic, (this.byTopic.get(ask.topic) ?? new Set()).add(ask));
    this.fresh.add(ask.topic);
  }

  disconnect(link: ClientLink): void {
    for (const ask of this.byLink.get(link)?.values() ?? []) this.forget(ask);
    this.byLink.delete(link);
  }

  onPublished(topic: string): void {
    if (this.byTopic.has(topic)) this.fresh.add(topic);
  }

  private forget(ask: Ask | undefined): void {
    if (!ask) return;
    const others = this.byTopic.get(ask.topic);
    this.byLink.get(ask.link)?.delete(ask.number);
    if (others?.delete(ask) && others.size === 0) this.byTopic.delete(ask.topic);
  }

  flush(): void {
    const { ledger } = this.host;
    // A state that came by transfer brought events with it.
    if (ledger !== this.ledger) for (const topic of this.byTopic.keys()) this.fresh.add(topic);
    this.ledger = ledger;
    if (this.fresh.size === 0) return;
    const { salt: lineage, nextId } = ledger.directory;
    for (const name of this.fresh) {
      const topic = ledger.features.topics.byName.get(name);
      const id = topic?.id ?? 0;
      for (const ask of this.byTopic.get(name) ?? []) {
        const isForeign = ask.lineage !== 0 && lineage !== 0 && ask.lineage !== lineage;
        const isSame = !isForeign && (ask.id === 0 || ask.id === id);
        // This host may only be behind the one that the client heard last.
        if (isSame ? !topic || topic.last <= ask.after : !isForeign && ask.id >= nextId) continue;
        const packet = startPacket(ToClient.events).uint(ask.number).uint(lineage).uint(id);
        packet.uint(Math.max(ask.after, topic?.dropped ?? 0));
        if (topic && isSame)
          for (let at = ask.after + 1; at > topic.dropped && at <= topic.last && packet.length < PACKET_BYTES; at++)
            packet.bytes(topic.events.get(at) as Buffer);
        this.forget(ask);
        this.witnesses.hold(ledger.position, ask.link, () => ask.link.send(finishPacket(packet)));
      }
    }
    this.fresh.clear();
  }
}
