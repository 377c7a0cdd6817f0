// Tracks how the hosts' Node, ICU and time zone data differ, so that an error about disagreement can say so.
import { describeVersions, type Versions } from "../../core/versions.js";
import type { KernelOptions } from "../options.js";
import type { Membership } from "../order/membership.js";
import type { Uses } from "../parts.js";

export class HostVersions {
  differences = "";
  private comparedFor: Membership | undefined;

  constructor(
    private readonly host: Uses<"self" | "lan" | "order">,
    private readonly options: Pick<KernelOptions, "versions" | "onVersions">,
  ) {}

  onBoot(): void {
    this.comparedFor = undefined;
  }

  flush(): void {
    const { self, lan, order } = this.host;
    const { membership } = order;
    if (this.comparedFor === membership) return;
    this.comparedFor = membership;
    const byHost = new Map<string, Versions>();
    for (const { id, name } of membership.members) {
      const versions = id === self.id ? this.options.versions : lan.versionsOf(id);
      if (versions) byHost.set(name, versions);
    }
    const before = this.differences;
    this.differences = describeVersions(byHost);
    if (this.differences !== before) this.options.onVersions?.(this.differences);
  }
}
