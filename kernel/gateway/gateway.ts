// Serves clients: puts their requests in the log, and sends them the results.
import { Reader, type Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { KiB, MAX_MESSAGE_BYTES, MiB } from "../../core/limits.js";
import { rulesChecksum } from "../../core/lock-rules.js";
import { failureResult } from "../../objects/result.js";
import {
  CLIENT_PROTOCOL_VERSION,
  type ClientLink,
  finishPacket,
  type KernelState,
  startPacket,
  statePacket,
  ToClient,
  ToKernel,
} from "../../protocol/packets.js";
import { needsClusterKey, Op } from "../../protocol/requests.js";
import { Command } from "../ledger/commands.js";
import type { Uses } from "../parts.js";
import { Latencies, type Stopwatch } from "./latencies.js";
import { TopicFeeds } from "./topic-feeds.js";
import type { Witnesses } from "./witnesses.js";

/** Past the first backlog clients are asked to wait. Past the second their requests are refused. */
const BUSY_BYTES = 16 * MiB;
const REFUSE_BYTES = 64 * MiB;
const BUSY_LOG_BYTES = 1024 * MiB;
const PACKET_BYTES = 256 * KiB;
/** Leaves room for the rest of a batch, and its wrapping, within one message between kernels. */
const MAX_REQUESTS_BYTES = MAX_MESSAGE_BYTES - MiB;

const KEY_ADVICE = "This needs the cluster key. The client key can only make calls.";
export const NEEDS_CLUSTER_KEY = failureResult("FORBIDDEN", "not-run", KEY_ADVICE);

interface Connection {
  readonly link: ClientLink;
  session: number;
  token: number | undefined;
  results: Writer | undefined;
  timed: Stopwatch | undefined;
}

export class Gateway {
  private readonly connections = new Map<ClientLink, Connection>();
  private readonly bySession = new Map<number, Connection>();
  private unflushed: Connection[] = [];
  private told: (KernelState & { readonly packet: Buffer }) | undefined;
  /** Set when the kernel is about to stop, so that clients move away first. */
  leaving = false;
  readonly feeds: TopicFeeds;
  readonly latencies = new Latencies();

  constructor(
    private readonly host: Uses<"clock" | "config" | "joined" | "lan" | "ledger" | "order" | "outbox" | "self">,
    private readonly witnesses: Witnesses,
    private readonly admin: (link: ClientLink, request: Buffer) => Buffer,
    private readonly direct: (link: ClientLink, r: Reader) => void,
  ) {
    this.feeds = new TopicFeeds(host, witnesses);
  }

  connect(link: ClientLink): void {
    const packet = this.tellState();
    this.connections.set(link, { link, session: 0, token: undefined, results: undefined, timed: undefined });
    link.send(packet);
  }

  disconnect(link: ClientLink): void {
    const connection = this.connections.get(link);
    this.connections.delete(link);
    this.feeds.disconnect(link);
    if (connection && this.bySession.get(connection.session) === connection) this.bySession.delete(connection.session);
  }

  /** Throws Malformed if the client does not keep to the protocol, and then it should be cut off. */
  receive(link: ClientLink, packet: Buffer): void {
    const connection = this.connections.get(link);
    if (!connection) return;
    const r = new Reader(packet);
    const type = r.u8();
    const hasRoom = this.host.outbox.backlogBytes < REFUSE_BYTES;
    if (type === ToKernel.requests) this.requests(connection, r, hasRoom);
    else if (type === ToKernel.follow) this.feeds.follow(link, r);
    else if (type === ToKernel.direct) this.direct(link, r);
    else if (type === ToKernel.ping) link.send(finishPacket(startPacket(ToClient.pong)));
    else if (type === ToKernel.open || type === ToKernel.close) {
      const number = r.uint();
      if (type === ToKernel.open) connection.token = number;
      if (hasRoom)
        this.host.outbox.command(type === ToKernel.open ? Command.openSession : Command.closeSession).uint(number);
    } else if (type === ToKernel.admin) {
      link.send(finishPacket(startPacket(ToClient.admin).uint(r.uint()).raw(this.admin(link, r.rest()))));
    } else throw new Malformed(`unknown packet ${type}`);
  }

  private requests(connection: Connection, r: Reader, hasRoom: boolean): void {
    const session = r.uint();
    const acked = r.uint();
    const doubtful = r.uint();
    const items = r.rest();
    if (items.length > MAX_REQUESTS_BYTES) throw new Malformed(`requests of ${items.length} bytes are over the limit`);
    this.attach(connection, session);
    if (connection.timed && connection.timed.request <= acked) connection.timed = undefined;
    let forbidden = false;
    for (const item = new Reader(items); item.more; item.skip(item.uint())) {
      const number = item.uint();
      const op = item.u8();
      if (needsClusterKey(op) && !connection.link.privileged) forbidden = true;
      if ((op === Op.call || op === Op.callKeyed) && !connection.timed) connection.timed = this.latencies.start(number);
    }
    if (hasRoom && !forbidden) {
      this.host.outbox.command(Command.requests).uint(session).uint(acked).uint(doubtful).bytes(items);
      return;
    }
    const result = forbidden
      ? NEEDS_CLUSTER_KEY
      : failureResult("OVERLOADED", "not-run", "The kernel has too much waiting. Slow down and try again.");
    const packet = startPacket(ToClient.refused).uint(session).bytes(result);
    for (const item = new Reader(items); item.more; item.skip(item.uint())) {
      const number = item.uint();
      // A reminder is about an earlier request, which did get through.
      if (item.u8() !== Op.remind) packet.uint(number);
    }
    connection.link.send(finishPacket(packet));
  }

  private attach(connection: Connection, session: number): void {
    if (connection.session !== session) {
      this.sendResults(connection);
      if (this.bySession.get(connection.session) === connection) this.bySession.delete(connection.session);
      connection.session = session;
    }
    this.bySession.set(session, connection);
  }

  /** For a result that M hosts have agreed to. */
  answer(session: number, request: number, result: Buffer): void {
    const connection = this.bySession.get(session);
    if (!connection) return;
    if (connection.timed?.request === request) {
      this.latencies.finish(connection.timed, this.host.clock.realMs);
      connection.timed = undefined;
    }
    if (!connection.results) {
      connection.results = startPacket(ToClient.results, 512).uint(session);
      this.unflushed.push(connection);
    }
    if (connection.results.uint(request).bytes(result).length >= PACKET_BYTES) this.sendResults(connection);
  }

  /** For a result that rests on what this host delivered through `position`. */
  answerOnceWitnessed(position: number, session: number, request: number, result: Buffer): void {
    const link = this.bySession.get(session)?.link;
    if (link) this.witnesses.hold(position, link, () => this.answer(session, request, result));
  }

  query(session: number, request: number): void {
    this.sendOnceWitnessed(this.bySession.get(session), startPacket(ToClient.query).uint(session).uint(request));
  }

  notify(session: number, number: number, notice: Buffer): void {
    this.sendOnceWitnessed(
      this.bySession.get(session),
      startPacket(ToClient.notice).uint(session).uint(number).raw(notice),
    );
  }

  onOpened(token: number, session: number): void {
    const connection = [...this.connections.values()].find((other) => other.token === token);
    this.sendOnceWitnessed(connection, startPacket(ToClient.opened).uint(token).uint(session));
  }

  onExpired(session: number, first: number): void {
    this.sendOnceWitnessed(this.bySession.get(session), startPacket(ToClient.expired).uint(session).uint(first));
  }

  private sendOnceWitnessed(connection: Connection | undefined, packet: Writer): void {
    if (!connection) return;
    const send = (): void => {
      this.sendResults(connection);
      connection.link.send(finishPacket(packet));
    };
    this.witnesses.hold(this.host.ledger.position + 1, connection.link, send);
  }

  private sendResults(connection: Connection): void {
    if (connection.results) connection.link.send(finishPacket(connection.results));
    connection.results = undefined;
  }

  private tellState(): Buffer {
    const { order, outbox, ledger, self, joined, config } = this.host;
    const { sequencer, term } = order;
    const serving = joined && sequencer !== 0 && !this.leaving && ledger.position >= order.log.base.position;
    const busy = outbox.backlogBytes > BUSY_BYTES || order.log.bytes > BUSY_LOG_BYTES;
    const { membership } = ledger;
    const { told } = this;
    const isOld = told?.sequencer === sequencer && told.term === term && told.serving === serving && told.busy === busy;
    if (isOld && told.members === membership.members) return told.packet;
    const state = {
      version: CLIENT_PROTOCOL_VERSION,
      host: self.id,
      sequencer,
      term,
      serving,
      busy,
      members: membership.members,
      lockRules: rulesChecksum(config.locks, config.leaseMs),
    };
    const packet = statePacket(state);
    this.told = { ...state, packet };
    for (const link of this.connections.keys()) link.send(packet);
    return packet;
  }

  flush(): void {
    this.latencies.stamp(this.host.clock.realMs);
    this.feeds.flush();
    this.witnesses.flush();
    if (this.unflushed.length > 0) {
      for (const connection of this.unflushed) this.sendResults(connection);
      this.unflushed = [];
    }
    this.tellState();
  }
}
