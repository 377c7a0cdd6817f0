import type { ClusterConfig, HostConfig } from "../core/cluster.js";
import type { Log } from "../core/log.js";
import type { Lan } from "../lan/types.js";
import type { CommandSink } from "../objects/commands.js";
import type { Ledger } from "./ledger/ledger.js";
import { memberOf } from "./order/membership.js";
import type { Order } from "./order/order.js";
import type { Clock } from "./time/clock.js";

/** Sizes and periods. Only the simulator changes these, to reach in seconds what would take hours. */
export interface Pace {
  /** A round is due after this weight of calls, */
  readonly roundWeight: number;
  /** or this long after the last one, */
  readonly roundMs: number;
  /** or when there has been no call for this long. */
  readonly quietMs: number;
  /** The log that is always kept for a host that is away, so that it needs no transfer. */
  readonly keptLogBytes: number;
  /** A batch of entries takes no more once it is this large. */
  readonly batchBytes: number;
}

export const DEFAULT_PACE: Pace = {
  roundWeight: 16 << 20,
  roundMs: 15_000,
  quietMs: 1000,
  keptLogBytes: 1 << 20,
  batchBytes: 256 << 10,
};

/** What the parts of a kernel share. */
export interface Host {
  readonly config: ClusterConfig;
  readonly self: HostConfig;
  /** Tells this start of the kernel from all others. */
  readonly boot: number;
  readonly pace: Pace;
  readonly clock: Clock;
  readonly logger: Log;
  readonly lan: Lan;
  readonly order: Order;
  readonly outbox: CommandSink;
  /** Replaced when state comes by transfer, so never keep it. */
  readonly ledger: Ledger;
  /** Whether the log has this boot's join. Only then does the host run objects and serve clients. */
  readonly joined: boolean;
  /** How the members' Node, ICU and time zone data differ, in words. Empty if they do not. Never for the ledger. */
  readonly versionDifferences: string;
}

export function nameOf(host: Host, id: number): string {
  const known = memberOf(host.order.state.log.membership, id) ?? host.config.hosts.find((other) => other.id === id);
  return known?.name ?? `host ${id}`;
}
