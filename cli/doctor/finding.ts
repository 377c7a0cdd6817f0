import type { LanName } from "../../core/cluster.js";
import type { Chart } from "../../protocol/doctor.js";
import type { Examination, Visit } from "./examine.js";

export type Check =
  | "reach"
  | "kernel"
  | "key"
  | "config"
  | "release"
  | "versions"
  | "interface"
  | "link"
  | "mtu"
  | "broadcast"
  | "loss"
  | "delay"
  | "buffer"
  | "clock"
  | "disk";

export interface Finding {
  /** A fault costs the cluster a host or a LAN, now or at the next start. A warning costs speed or margin. */
  readonly level: "fault" | "warning";
  readonly check: Check;
  /** The hosts to look at first. */
  readonly hosts: readonly string[];
  readonly lan?: LanName | undefined;
  readonly problem: string;
  readonly mend: string;
}

export type Charted = Visit & { readonly chart: Chart };

export const charted = ({ visits }: Examination): Charted[] =>
  visits.filter((visit): visit is Charted => visit.chart !== undefined);

export const listed = (names: readonly string[]): string => new Intl.ListFormat("en-GB").format(names);
