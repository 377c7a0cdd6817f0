// A finding is one problem that the doctor found, with the way to mend it.
import type { LanName } from "../../core/cluster.js";
import type { DoctorReport } from "../../protocol/doctor.js";
import type { Examination, HostResult } from "./examine.js";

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
  readonly lan?: LanName;
  readonly problem: string;
  readonly mend: string;
}

type Answered = HostResult & { readonly report: DoctorReport };

export const answered = ({ results }: Examination): Answered[] =>
  results.filter((result): result is Answered => result.report !== undefined);

export const listed = (names: readonly string[]): string => new Intl.ListFormat("en-GB").format(names);
