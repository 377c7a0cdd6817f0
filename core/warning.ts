// Something that a host finds wrong with itself. Status, the doctor, the metrics and the console all show these.
/** A fault costs the cluster this host, now. A warning costs speed or margin. */
export const WARNING_LEVELS = ["fault", "warning"] as const;
/** The doctor's checks that a host also makes on itself. */
export const WARNING_CHECKS = ["interface", "disk", "clock", "kernel"] as const;

export interface HostWarning {
  readonly level: (typeof WARNING_LEVELS)[number];
  readonly check: (typeof WARNING_CHECKS)[number];
  /** A whole sentence, which names the host. */
  readonly problem: string;
  readonly mend: string;
}
