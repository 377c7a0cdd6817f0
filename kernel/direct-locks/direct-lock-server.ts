// This host's part in quorum and ring locks, which clients ask for directly and not through the log.
import type { Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { Direct, type HostEnv, writeStatus } from "../../locks/direct.js";
import { Controller } from "../../locks/quorum/controller.js";
import { type HostLocks, reportShares } from "../../locks/report.js";
import { Manager } from "../../locks/ring/manager.js";
import { type ClientLink, finishPacket, startPacket, ToClient } from "../../protocol/packets.js";
import { Command } from "../ledger/commands.js";
import type { Uses } from "../parts.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import { DurableTokens } from "./durable-tokens.js";
import { ViewLease } from "./view-lease.js";

const EXPIRY_EVERY_MS = 50;
/** After this many leases of silence a client is forgotten, and an unused ring puts nothing in the log. */
const IDLE_LEASES = 4;
/** Above what a busy host has on its way to the sequencer, so that calls cannot hold up a change of view for ever. */
const HANDOVER_BACKLOG_BYTES = 3 * MiB;

interface Client {
  link: ClientLink;
  label: string;
  /** Of its last message. One with a lower number came late, by the other LAN. */
  number: number;
  heardMs: number;
}

export class DirectLockServer {
  /** Messages taken and sent, by kind. */
  private readonly counts = new Map<number, number>();
  readonly manager: Manager;
  private readonly controller: Controller;
  private readonly tokens: DurableTokens;
  private readonly clients = new Map<number, Client>();
  private readonly hasRing: boolean;
  /** An earlier boot may have given permits, which this one cannot know of. They end by then. */
  private readonly quietUntilMs: number;
  private readonly arrivals: [ClientLink, Reader][] = [];
  private sent = 0;
  private lastStatus = "";
  private expiryDueMs = 0;
  private wantedMs = -Infinity;
  private readonly viewLease: ViewLease;

  constructor(
    private readonly host: Uses<
      "boot" | "clock" | "config" | "joined" | "lan" | "ledger" | "order" | "outbox" | "self" | "store" | "time"
    >,
    isNew: boolean,
  ) {
    const { config, clock, boot, store } = host;
    const env: HostEnv = {
      leaseMs: config.leaseMs,
      nowMs: () => clock.steadyMs,
      send: (client, message) => this.send(client, message),
    };
    this.hasRing = config.locks.some(({ strategy }) => strategy === "ring");
    // Permits need no log, so a host that is new to the log may have given some. Only its disk can say that it has not.
    const gaveNone = isNew && config.durability === "disk" && !store.hardState.tokenCeiling;
    this.quietUntilMs = gaveNone ? 0 : clock.realMs + config.leaseMs;
    this.tokens = new DurableTokens(host);
    this.controller = new Controller(env, this.tokens, boot);
    this.viewLease = new ViewLease(host);
    this.manager = new Manager({
      self: { id: host.self.id, boot },
      env,
      isNew,
      isInTouch: () => this.viewLease.isValid,
      sequencer: () => host.order.sequencer,
      sendToManager: (to, message) => {
        const w = startMessage(ToPeer.ring, message.length + 1).raw(message);
        if (host.lan.backlogBytes(to) < HANDOVER_BACKLOG_BYTES) host.lan.send(to, w.finish());
      },
      onReady: (epoch) => void host.outbox.command(Command.ringReady).uint(epoch),
    });
  }

  private get isController(): boolean {
    return this.host.clock.realMs >= this.quietUntilMs && this.tokens.canIssue;
  }

  /** It waits for the next turn, which has read the clock: a lease must not start before its message came. */
  receive(link: ClientLink, r: Reader): void {
    this.arrivals.push([link, r]);
  }

  private take(link: ClientLink, r: Reader): void {
    const [id, number, kind] = [r.uint(), r.uint(), r.u8()];
    const client = this.clients.get(id) ?? { link, label: "", number: 0, heardMs: 0 };
    this.clients.set(id, client);
    this.wantedMs = client.heardMs = this.host.clock.steadyMs;
    this.count(kind);
    if (kind === Direct.hello) {
      client.label = r.string().slice(0, 100);
      this.transmit(link, this.status());
    } else if (number > client.number) {
      Object.assign(client, { link, number });
      const isTaken = kind >= Direct.request ? this.manager.receive(id, kind, r) : this.isController;
      if (!isTaken) this.transmit(link, this.status());
      else if (kind < Direct.request) this.controller.receive(id, kind, r);
    }
  }

  private count(kind: number): void {
    this.counts.set(kind, (this.counts.get(kind) ?? 0) + 1);
  }

  private send(id: number, message: Writer): void {
    const client = this.clients.get(id);
    if (client) this.transmit(client.link, message.finish());
  }

  private transmit(link: ClientLink, message: Buffer): void {
    this.count(message[0] as number);
    const packet = startPacket(ToClient.direct, message.length + 32).uint(this.host.boot);
    link.send(finishPacket(packet.uint(++this.sent).raw(message)));
  }

  private status(): Buffer {
    const { controller, manager } = this;
    const isController = this.isController && !this.tokens.isStuck;
    return writeStatus({ isController, clock: controller.clock, epoch: manager.epoch, ring: manager.ring });
  }

  onPulse(number: number): void {
    this.viewLease.onPulse(number);
  }

  /** True if there is more to do at once. */
  flush(): boolean {
    const { clock, config, ledger, joined } = this.host;
    if (config.locks.length + this.arrivals.length === 0) return false;
    const idleMs = IDLE_LEASES * config.leaseMs;
    const hasMore = this.hasRing && joined && this.manager.follow(ledger.ring);
    for (const [link, r] of this.arrivals.splice(0)) {
      try {
        this.take(link, r);
      } catch (error) {
        if (!(error instanceof Malformed)) throw error;
        link.close();
      }
    }
    if (this.hasRing && joined && clock.steadyMs - this.wantedMs < idleMs) this.viewLease.renew(this.manager);
    if (clock.steadyMs >= this.expiryDueMs) {
      this.expiryDueMs = clock.steadyMs + EXPIRY_EVERY_MS;
      this.controller.expire();
      this.manager.expire();
      for (const [id, { heardMs }] of this.clients) if (clock.steadyMs - heardMs > idleMs) this.clients.delete(id);
    }
    const state = `${this.isController} ${this.tokens.isStuck} ${this.manager.epoch}`;
    if (state !== this.lastStatus) for (const { link } of this.clients.values()) this.transmit(link, this.status());
    this.lastStatus = state;
    return hasMore;
  }

  counters(): Record<string, number> {
    return Object.fromEntries(
      Object.entries(Direct).flatMap(([name, kind]) =>
        this.counts.has(kind) ? [[`lock.${name}`, this.counts.get(kind) as number]] : [],
      ),
    );
  }

  report(): Pick<HostLocks, "quorum" | "ring"> {
    const labelOf = (client: number): string => this.clients.get(client)?.label ?? "";
    return {
      quorum: reportShares("quorum", this.controller.uses, labelOf),
      ring: reportShares("ring", this.manager.uses, labelOf),
    };
  }
}
