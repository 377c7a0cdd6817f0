// Answers the requests that go to one kernel and need no quorum: status, faults, changes of hosts, backups.
import { Writer } from "../../core/bytes.js";
import { LAN_NAMES } from "../../core/cluster.js";
import { IdpsError, Malformed } from "../../core/errors.js";
import { decodeValue } from "../../core/values/index.js";
import type { HostWarning } from "../../core/warning.js";
import { type HostLocks, reportLocks } from "../../locks/report.js";
import type { ObjectRecord } from "../../objects/directory/object-record.js";
import { failureResult, valueResult } from "../../objects/result.js";
import type {
  ActivityReport,
  AdminRequest,
  HostReport,
  NewHost,
  ObjectReport,
  OutvotedReport,
} from "../../protocol/admin.js";
import { writePage } from "../../protocol/checkpoint/image.js";
import type { Fault } from "../../protocol/faults.js";
import type { ClientLink } from "../../protocol/packets.js";
import type { StateSender } from "../checkpoints/state-transfer.js";
import type { DirectLockServer } from "../direct-locks/direct-lock-server.js";
import type { ChecksumWatch } from "../fail-stop/checksum-watch.js";
import { NEEDS_CLUSTER_KEY } from "../gateway/gateway.js";
import type { Latencies } from "../gateway/latencies.js";
import { Command } from "../ledger/commands.js";
import { isVoter } from "../order/membership.js";
import type { Uses } from "../parts.js";
import type { ClusterTime } from "../time/cluster-time.js";
import type { Incidents } from "./incidents.js";
import { addHost, type ChangeParts, removeHost, setCoterie } from "./membership-changes.js";

const OUTVOTED_KEPT = 20;
const SHOWN_OBJECTS = 100;
const OPEN_TO_CLIENTS: readonly unknown[] = ["status", "locks", "insight", "objects"];

interface AdminOptions {
  readonly watch: ChecksumWatch;
  readonly time: ClusterTime;
  readonly stateSender: StateSender;
  readonly direct: DirectLockServer;
  readonly incidents: Incidents;
  readonly latencies: Latencies;
  /** Undefined unless the kernel was started with --allow-faults. */
  readonly inject: ((fault: Fault) => void) | undefined;
  replicaCount(): number;
  counters(): Record<string, number>;
  warnings(): readonly HostWarning[];
}

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

const isQuorums = (value: unknown): boolean =>
  value === undefined ||
  (Array.isArray(value) && value.every((quorum) => Array.isArray(quorum) && quorum.every(isCount)));

function isNewHost(host: NewHost | undefined, lanCount: number): boolean {
  if (!isCount(host?.id) || host.id < 1 || host.id > 0xffff || typeof host.name !== "string") return false;
  if (!Array.isArray(host.addresses) || host.addresses.length !== lanCount) return false;
  return host.addresses.every((address) => typeof address?.ip === "string" && isCount(address.port));
}

const byLan = <T>(values: readonly T[]): Record<string, T> =>
  Object.fromEntries(values.map((value, lan) => [LAN_NAMES[lan], value]));

export class Admin {
  /** How many this kernel has delivered since it joined. */
  calls = 0;
  private outvotedCount = 0;
  private readonly outvoted: OutvotedReport[] = [];

  constructor(
    private readonly host: ChangeParts & Uses<"boot" | "lan" | "outbox">,
    private readonly options: AdminOptions,
  ) {}

  noteOutvoted(report: OutvotedReport): void {
    this.outvotedCount++;
    if (this.outvoted.push(report) > OUTVOTED_KEPT) this.outvoted.shift();
  }

  answer(link: ClientLink, bytes: Buffer): Buffer {
    try {
      const request = decodeValue(bytes) as AdminRequest | undefined;
      if (!link.privileged && !OPEN_TO_CLIENTS.includes(request?.op)) return NEEDS_CLUSTER_KEY;
      return valueResult(this.carryOut(link, request));
    } catch (error) {
      if (!(error instanceof IdpsError)) throw error;
      return failureResult(error.code, error.outcome, error.message);
    }
  }

  private carryOut(link: ClientLink, request: AdminRequest | undefined): unknown {
    const { host } = this;
    if (request?.op === "status") return this.report();
    if (request?.op === "locks")
      return { ...reportLocks(host.ledger.directory.locks), ...this.options.direct.report() } satisfies HostLocks;
    if (request?.op === "insight") return this.activity();
    if (request?.op === "objects") return this.objects();
    if (request?.op === "fault" && typeof request.fault?.kind === "string") {
      if (this.options.inject) return this.options.inject(request.fault);
      throw new IdpsError(
        "FORBIDDEN",
        `${host.self.name} does not allow faults. Start its kernel with --allow-faults.`,
      );
    }
    if (request?.op === "add-host" && isNewHost(request.host, host.config.lans.length))
      return addHost(host, request.host);
    if (request?.op === "remove-host" && typeof request.name === "string") return removeHost(host, request.name);
    if (request?.op === "coterie" && isQuorums(request.quorums)) return setCoterie(host, request.quorums);
    if (request?.op === "reset-time") return this.options.time.resetLog();
    if (request?.op === "backup-page" && isCount(request.position) && isCount(request.first)) {
      return this.backupPage(link, request.position, request.first);
    }
    throw new Malformed("unknown admin request");
  }

  /** Undefined until there is a certified checkpoint that is new enough. */
  private backupPage(link: ClientLink, position: number, first: number): Buffer | undefined {
    const { ledger, outbox } = this.host;
    const image = this.options.stateSender.imageFor(link, position, first);
    if (image) return writePage(new Writer(4096), image, first).finish();
    if (first > 0)
      throw new IdpsError("UNAVAILABLE", "The kernel no longer has the state that this backup began with.");
    if (ledger.checkpoint.certified && ledger.checkpoint.position < position) outbox.command(Command.checkpoint);
    return undefined;
  }

  private activity(): ActivityReport {
    const { host, options } = this;
    const { incidents, latencies } = options;
    return {
      boot: host.boot,
      allowsFaults: !!options.inject,
      calls: this.calls,
      deadlocks: incidents.deadlocks,
      locks: host.ledger.directory.locks.resources.size,
      latency: { counts: latencies.counts, sumMs: latencies.sumMs },
      accused: options.watch.accusations.map(({ id, position }) => ({ host: host.nameOf(id), position })),
      incidents: incidents.list(),
    };
  }

  /** Those that were called lately, and then the oldest. It never walks all objects, since heartbeats would wait. */
  private objects(): ObjectReport[] {
    const { directory } = this.host.ledger;
    const shown = new Set<ObjectRecord>();
    for (const objects of [directory.unsaved, directory.objects.values()]) {
      for (const object of objects) {
        if (shown.size === SHOWN_OBJECTS) break;
        shown.add(object);
      }
    }
    return [...shown].map((object) => {
      const { hosts, present, validCount } = directory.placementOf(object);
      return {
        name: object.name,
        replicas: hosts.map((id) => ({ host: this.host.nameOf(id), away: !present.includes(id) })),
        validCount,
        calls: object.lastCall,
        agreedCall: object.base.call,
        digest: object.base.digest.toString("hex", 0, 4),
        diverged: object.diverged,
      };
    });
  }

  report(): HostReport {
    const { host, options } = this;
    const { self, order, ledger, joined } = host;
    const { log, isWhole } = order.state;
    const lan = host.lan.report();
    const members = log.membership.members.map(({ id, name, addresses, role }) => {
      const peer = lan.peers.find((other) => other.id === id);
      const alive = id === self.id || (peer?.alive === true && !options.watch.isOut(id));
      const failed = options.watch.hasFailed(id);
      const links = byLan(peer?.links ?? []);
      return { id, name, addresses, role, votes: isVoter(log.membership, id), alive, failed, links };
    });
    const whole = isWhole && ledger.position >= log.base.position;
    return {
      id: self.id,
      name: self.name,
      state: joined && whole ? "up" : "joining",
      sequencer: order.sequencer ? host.nameOf(order.sequencer) : null,
      term: order.term,
      position: ledger.position,
      checksum: ledger.history.checksum,
      noticesNeeded: options.watch.noticesNeeded,
      lans: byLan(lan.lans.map(({ state }) => state)),
      leftLans: LAN_NAMES.filter((_, index) => lan.lans[index]?.left),
      members,
      quorums: log.membership.coterie?.map((quorum) => quorum.map((id) => host.nameOf(id))) ?? null,
      types: [...ledger.directory.types.keys()].sort(),
      objects: ledger.directory.objects.size,
      replicas: options.replicaCount(),
      sessions: ledger.sessions.all.size,
      checkpoint: ledger.checkpoint.position,
      logBytes: log.bytes,
      outvotedCount: this.outvotedCount,
      outvoted: this.outvoted,
      counters: { ...lan.counters, ...options.counters(), ...options.direct.counters() },
      warnings: options.warnings(),
    };
  }
}
