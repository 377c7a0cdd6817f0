// One host, as a state machine with no I/O of its own: builds the parts and runs them in order. Datagrams, client
// packets and finished work go in, and `turn` does all that follows. With no input, a turn is due after `restMs`.
import { Reader } from "../core/bytes.js";
import type { Address, ClusterConfig, HostConfig } from "../core/cluster.js";
import { Malformed } from "../core/errors.js";
import { rulesChecksum } from "../core/lock-rules.js";
import type { Log } from "../core/log.js";
import { Random } from "../core/random.js";
import { Endpoint } from "../lan/endpoint.js";
import type { Lan, LanListener } from "../lan/types.js";
import { Replicas } from "../objects/replicas/replicas.js";
import { VoteSender } from "../objects/voting/vote-sender.js";
import type { Fault } from "../protocol/faults.js";
import { Admin } from "./admin/admin.js";
import { injectFault, LossyWire } from "./admin/fault-injection.js";
import { Incidents } from "./admin/incidents.js";
import { Checkpoints } from "./checkpoints/checkpoints.js";
import { StateFetcher, StateSender } from "./checkpoints/state-transfer.js";
import { Delivery } from "./delivery/delivery.js";
import { observe } from "./delivery/ledger-observer.js";
import { DirectLockServer } from "./direct-locks/direct-lock-server.js";
import { bootNumber, ChecksumWatch } from "./fail-stop/checksum-watch.js";
import { Lifecycle } from "./fail-stop/lifecycle.js";
import { Gateway } from "./gateway/gateway.js";
import { ReplyVoting } from "./gateway/reply-voting.js";
import { Witnesses } from "./gateway/witnesses.js";
import { Command } from "./ledger/commands.js";
import type { Ledger } from "./ledger/ledger.js";
import { DEFAULT_PACE, type KernelOptions, type Pace } from "./options.js";
import { CommandOutbox } from "./order/command-outbox.js";
import { foundingMembership, type Membership, memberOf, wasRemoved } from "./order/membership.js";
import { Order } from "./order/order.js";
import type { KernelParts } from "./parts.js";
import { HostVersions } from "./peers/host-versions.js";
import { PROTOCOL_VERSION, ToPeer } from "./peers/messages.js";
import { CheckpointStore } from "./storage/checkpoint-store.js";
import { LogStore } from "./storage/log-store.js";
import { recover } from "./storage/recovery.js";
import { Clock } from "./time/clock.js";
import { ClusterTime } from "./time/cluster-time.js";
import { SequencerDuties } from "./time/sequencer-duties.js";

/** Replicas are given no more calls while this much of their output is waiting to leave. */
const CONGESTED_BYTES = 8 << 20;

/** What must be the same on all hosts for their promises to hold. */
function sharedSettings(config: ClusterConfig): Record<string, string> {
  const lockRules = rulesChecksum(config.locks, config.leaseMs);
  return {
    "protocol version": String(PROTOCOL_VERSION),
    durability: config.durability,
    timing: `election after ${config.timing.electionMs} ms`,
    session_ms: String(config.sessionMs),
    failure_notices: String(config.failureNotices ?? "a majority"),
    ...(lockRules !== 0 && { "[[locks]] or lease_ms": `checksum ${lockRules.toString(16)}` }),
  };
}

export class Kernel implements KernelParts {
  readonly config: ClusterConfig;
  readonly self: HostConfig;
  readonly boot: number;
  readonly pace: Pace;
  readonly clock: Clock;
  readonly time = new ClusterTime(this);
  readonly logger: Log;
  readonly lan: Lan;
  readonly wire: LossyWire;
  readonly order: Order;
  readonly outbox = new CommandOutbox(this);
  readonly gateway: Gateway;
  readonly admin: Admin;
  readonly direct: DirectLockServer;
  readonly lifecycle: Lifecycle;
  readonly watch: ChecksumWatch;
  readonly checkpoints: Checkpoints;
  readonly inject: (fault: Fault) => void;
  readonly store: LogStore;
  private readonly delivery: Delivery;
  private readonly replicas: Replicas;
  private readonly voteSender: VoteSender;
  private readonly replies: ReplyVoting;
  private readonly witnesses: Witnesses;
  private readonly stateSender: StateSender;
  private readonly fetcher: StateFetcher;
  private readonly versions: HostVersions;
  duties: SequencerDuties | undefined;
  private peersOf: Membership | undefined;
  private housekeepingDueMs = 0;
  private presentDueMs = 0;
  private activeAt = 0;
  private activeMs = 0;

  constructor(options: KernelOptions) {
    const { config, self, storage } = options;
    const incidents = new Incidents(() => this.clock.realMs);
    const logger = incidents.tap(options.logger);
    const seed = options.randomBytes(12);
    const random = new Random(seed.readUInt32LE(0), seed.readUInt32LE(4), seed.readUInt32LE(8));
    const boot = options.randomBytes(16);
    const files = storage?.files ?? new Map<string, Buffer>();
    const founding = foundingMembership(config.hosts);
    this.config = config;
    this.self = self;
    this.versions = new HostVersions(this, options);
    this.logger = logger;
    this.boot = bootNumber(boot);
    this.pace = options.pace ?? DEFAULT_PACE;
    this.clock = new Clock(options.nowMs, 2 * config.timing.heartbeatMs);
    const identity = { clusterId: config.id, hostId: self.id, founding, acceptLoss: options.acceptLoss };
    const recovered = recover(files, identity, logger);
    this.store = new LogStore(recovered, storage?.log);
    const discard = this.store.hardState.failStopped;
    if (discard)
      logger.warn({}, "this host fail-stopped last time: dropping its state for one that a quorum vouches for");
    const checkpointStore = new CheckpointStore(files, storage?.checkpoints, discard, logger);

    this.wire = new LossyWire(options.wire, config.lans.length, random);
    this.lan = new Endpoint({
      clusterId: config.id,
      self,
      boot,
      useGroups: config.mode !== "unicast",
      mtu: config.mtu,
      timing: config.timing,
      receiveBufferBytes: options.receiveBufferBytes,
      settings: sharedSettings(config),
      versions: options.versions,
      suite: options.suite,
      randomBytes: options.randomBytes,
      wire: this.wire,
      listener: this.listener(),
      log: logger,
    });
    const onForeignHistory = (from: number): void => this.lifecycle.onForeignHistory(from);
    this.order = new Order(
      {
        self: self.id,
        founder: options.isNew === true && !self.added,
        listedVoters: config.hosts.filter(({ role }) => role === "voter"),
        timing: config.timing,
        batchBytes: this.pace.batchBytes,
        clock: this.clock,
        random,
        lan: this.lan,
        store: this.store,
        logger,
        isReady: () => this.joined && this.delivery.hasState,
        knowsTime: () => this.time.isKnown,
        onAltered: (sequencer, position) => this.watch.onAltered(sequencer, position),
        onForeignHistory,
      },
      recovered.stranded,
    );

    this.watch = new ChecksumWatch(this, (cause) => this.lifecycle.failStop(cause), onForeignHistory);
    this.lifecycle = new Lifecycle(this, this.watch, options.onStop);
    this.checkpoints = new Checkpoints(this, checkpointStore, (cause) => {
      this.delivery.halted = true;
      this.lifecycle.failStop(cause);
    });
    this.stateSender = new StateSender(this, checkpointStore);
    this.fetcher = new StateFetcher(this, this.watch, (image) => this.delivery.install(image));
    this.direct = new DirectLockServer(this, options.isNew === true && !options.isRefounded);
    this.witnesses = new Witnesses(this, this.watch);
    this.gateway = new Gateway(
      this,
      this.witnesses,
      (link, request) => this.admin.answer(link, request),
      (link, r) => this.direct.receive(link, r),
    );
    this.replies = new ReplyVoting(this, this.watch, this.gateway);
    const { outbox, gateway, direct } = this;
    const voteSender = new VoteSender(self.id, outbox, (call, result) => this.replies.send(call, result));
    const isCongested = (): boolean =>
      outbox.backlogBytes > CONGESTED_BYTES || this.replies.backlogBytes > CONGESTED_BYTES;
    const replicas = new Replicas({
      isCongested,
      self: self.id,
      callLimitMs: config.callLimitMs,
      openThread: options.openThread,
      sink: outbox,
      voteSender,
      logger,
    });
    this.replicas = replicas;
    this.voteSender = voteSender;
    this.inject = (fault) => injectFault(this, { wire: this.wire, delivery: this.delivery, voteSender }, fault);
    this.admin = new Admin(this, {
      watch: this.watch,
      time: this.time,
      stateSender: this.stateSender,
      direct,
      incidents,
      latencies: gateway.latencies,
      inject: options.allowFaults ? this.inject : undefined,
      replicaCount: () => replicas.count,
      counters: options.counters ?? (() => ({})),
      warnings: () => [...(options.warnings?.() ?? []), ...this.time.warnings, ...this.lifecycle.warnings],
    });
    const observer = observe(this, {
      replicas,
      voteSender,
      gateway,
      outbox,
      admin: this.admin,
      incidents,
      direct,
      witnesses: this.witnesses,
      onMembership: () => this.lifecycle.onMembership(),
      timerScheduler: () => this.duties?.timerScheduler,
    });
    this.delivery = new Delivery(this.order.state, this.checkpoints, observer, founding);
  }

  get ledger(): Ledger {
    return this.delivery.ledger;
  }

  get joined(): boolean {
    return this.ledger.hosts.get(this.self.id)?.boot === this.boot;
  }

  get versionDifferences(): string {
    return this.versions.differences;
  }

  nameOf(id: number): string {
    const known = memberOf(this.order.membership, id) ?? this.config.hosts.find((host) => host.id === id);
    return known?.name ?? `host ${id}`;
  }

  private listener(): LanListener {
    return {
      stamp: () => this.ledger.history,
      noticesNeeded: () => this.watch.noticesNeeded,
      onBoot: (peer) => {
        this.watch.onBoot(peer.id);
        this.order.onBoot(peer.id);
        this.versions.onBoot();
        this.time.onBoot();
        this.lifecycle.onBoot(peer.id);
      },
      onStamp: (from, position, checksum) => this.watch.onStamp(from, position, checksum),
      onMessage: (from, message) => this.onMessage(from, message),
      onRefused: (from, refusal) => this.lifecycle.onRefused(from, refusal),
      objection: (id) =>
        wasRemoved(this.ledger.membership, id) ? `${this.nameOf(id)} was removed from the cluster` : undefined,
    };
  }

  /** False if no turn need follow. */
  receive(nowMs: number, lan: number, datagram: Buffer, source: Address): boolean {
    if (this.lifecycle.stopping || this.wire.dropsArrival(lan)) return false;
    this.clock.advance(nowMs);
    return this.lan.receive(nowMs, lan, datagram, source);
  }

  private onMessage(from: number, message: Buffer): void {
    try {
      const reader = new Reader(message);
      const type = reader.u8();
      if (type === ToPeer.notice) this.watch.onNotice(from, reader);
      else if (type === ToPeer.farewell) this.watch.onFarewell(from, reader);
      else if (this.watch.isOut(from)) return;
      else if (type === ToPeer.replies) this.replies.receive(from, reader);
      else if (type === ToPeer.witnessWanted) this.witnesses.onAsked(from);
      else if (type === ToPeer.clock) this.time.onReading(from, reader);
      else if (type === ToPeer.ring) this.direct.manager.fromManager(from, reader);
      else if (type === ToPeer.statePull) this.stateSender.onPull(from, reader);
      else if (type === ToPeer.statePage) this.fetcher.onPage(from, reader);
      else this.order.receive(from, type, reader);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.logger.debug({ peer: this.nameOf(from) }, `dropped a malformed message: ${error.message}`);
    }
  }

  /** True if it wants another turn at once. */
  turn(nowMs: number, wallMs: number): boolean {
    this.clock.advance(nowMs);
    this.time.advance(wallMs);
    const more = !this.lifecycle.stopping && this.work();
    this.lifecycle.flush();
    this.store.flush();
    return this.lan.flush(nowMs) || more;
  }

  /** How long the next turn can wait if no input comes. An idle follower is woken by heartbeats and needs no tick. */
  get restMs(): number {
    const { timing } = this.config;
    const { order, clock } = this;
    const isIdle =
      clock.steadyMs - this.activeMs > timing.probeMs &&
      order.sequencer !== 0 &&
      this.joined &&
      !this.lifecycle.leaving &&
      !this.lifecycle.stopping;
    if (!isIdle || order.silenceMs > timing.heartbeatMs * 1.25) return timing.tickMs;
    return order.leading ? order.leading.restMs : timing.heartbeatMs * 1.5;
  }

  private work(): boolean {
    const { order, outbox, delivery, voteSender } = this;
    this.replies.flush();
    outbox.flush();
    order.advance();
    const behind = delivery.run();
    this.watch.onDelivered();
    this.replies.onDelivered();
    voteSender.sendRedirected();
    this.replies.flush();
    if (this.lifecycle.stopping) return false;

    this.replicas.attach(this.joined && delivery.hasState ? this.ledger.directory : undefined);
    this.replicas.flush(this.clock.steadyMs);
    this.gateway.leaving = this.lifecycle.leaving;
    this.gateway.flush();
    const isHandingOver = this.direct.flush();
    this.watch.flush();
    this.time.flush();
    this.checkpoints.store.flush();
    if (this.clock.steadyMs >= this.housekeepingDueMs) this.housekeeping();
    const submitted = outbox.flush();
    order.flush();
    if (this.activeAt !== order.log.last || outbox.backlogBytes > 0 || delivery.needsState) {
      this.activeAt = order.log.last;
      this.activeMs = this.clock.steadyMs;
    }
    // With no disk and no other voter, nothing from outside will come to prompt the commit.
    return behind || isHandingOver || (submitted && order.leading !== undefined && this.config.durability === "memory");
  }

  /** What can wait a few milliseconds, and so is kept off the way of a call. */
  private housekeeping(): void {
    const { order, clock, ledger, delivery, store } = this;
    const { membership } = order;
    this.housekeepingDueMs = clock.steadyMs + 2 * this.config.timing.tickMs;
    if (this.peersOf !== membership) {
      this.peersOf = membership;
      // The file's addresses replace the log's, so that hosts can be moved to others.
      const listed = this.config.hosts.filter(({ id }) => !wasRemoved(membership, id));
      const unlisted = membership.members.filter(({ id }) => !listed.some((host) => host.id === id));
      this.lan.setPeers([...listed, ...unlisted]);
    }
    this.versions.flush();
    this.stateSender.flush();
    if (delivery.needsState) this.fetcher.flush();
    this.checkpoints.flush();
    if (store.hardState.failStopped && !this.checkpoints.store.holdsSuspectFiles) store.persist({ failStopped: false });

    const inCharge = order.leading?.established && this.joined && delivery.hasState;
    this.duties = inCharge ? (this.duties ?? new SequencerDuties(this, this.watch)) : undefined;
    this.duties?.flush();
    const isAway = this.joined && !ledger.hosts.get(this.self.id)?.present;
    if (isAway && order.sequencer && order.caughtUp && clock.steadyMs >= this.presentDueMs) {
      this.presentDueMs = clock.steadyMs + this.config.timing.awayMs;
      this.outbox.command(Command.present).uint(this.boot);
    }
  }

  /** Ends the threads. The shell calls it once the kernel has stopped, or must be stopped. */
  close(): void {
    this.replicas.shutDown();
  }
}
