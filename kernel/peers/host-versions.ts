import { describeVersions, type Versions } from "../../core/versions.js";
import type { KernelOptions } from "../options.js";
import type { Membership } from "../order/membership.js";
import type { KernelParts } from "../parts.js";

/** Keeps track of how the members' versions differ, so that an error about disagreement can name them. */
export class HostVersions {
  differences = "";
  private comparedFor: Membership | undefined;
  private readonly own: Versions | undefined;
  private readonly onChange: KernelOptions["onVersions"];

  constructor(
    private readonly host: Pick<KernelParts, "self" | "lan" | "order">,
    { versions, onVersions }: KernelOptions,
  ) {
    // Not the options themselves, which hold the files that the kernel started from.
    this.own = versions;
    this.onChange = onVersions;
  }

  onBoot(): void {
    this.comparedFor = undefined;
  }

  flush(): void {
    const { self, lan, order } = this.host;
    const { membership } = order.state.log;
    if (this.comparedFor === membership) return;
    this.comparedFor = membership;
    const byHost = new Map<string, Versions>();
    for (const { id, name } of membership.members) {
      const versions = id === self.id ? this.own : lan.versionsOf(id);
      if (versions) byHost.set(name, versions);
    }
    const before = this.differences;
    this.differences = describeVersions(byHost);
    if (this.differences !== before) this.onChange?.(this.differences);
  }
}
