// What the parts of a kernel share. Each part names in its constructor the members that it uses.
import type { ClusterConfig, HostConfig } from "../core/cluster.js";
import type { Log } from "../core/log.js";
import type { Lan } from "../lan/types.js";
import type { CommandSink } from "../objects/commands.js";
import type { Ledger } from "./ledger/ledger.js";
import type { Pace } from "./options.js";
import type { Order } from "./order/order.js";
import type { LogStore } from "./storage/log-store.js";
import type { Clock } from "./time/clock.js";

export interface KernelParts {
  readonly config: ClusterConfig;
  readonly self: HostConfig;
  /** A random number for this start of the kernel. */
  readonly boot: number;
  readonly pace: Pace;
  readonly clock: Clock;
  readonly time: { readonly isCompared: boolean };
  readonly logger: Log;
  readonly lan: Lan;
  readonly store: LogStore;
  readonly order: Order;
  readonly outbox: CommandSink;
  /** Replaced when state comes by transfer, so never keep it. */
  readonly ledger: Ledger;
  /** Whether the log has this boot's join. Only then does the host run objects and serve clients. */
  readonly joined: boolean;
  /** How the members' Node, ICU and time zone data differ, in words. Empty if they do not. Never for the ledger. */
  readonly versionDifferences: string;
  nameOf(id: number): string;
}

export type Uses<Name extends keyof KernelParts> = Pick<KernelParts, Name>;
