// Where a client may find each host. The file or the kernels may be out of date, so both are tried.
import type { Address, HostInfo } from "../../core/cluster.js";

export const isSameAddress = (a: Address | undefined, b: Address | undefined): boolean =>
  a?.ip === b?.ip && a?.port === b?.port;

/** The file says what this machine was told it can reach. The kernels say where each host runs now. */
export type AddressSource = "file" | "kernels";

export class AddressBook {
  private readonly known = { file: new Map<number, HostInfo>(), kernels: new Map<number, HostInfo>() };

  note(source: AddressSource, hosts: readonly HostInfo[]): void {
    for (const host of hosts) this.known[source].set(host.id, host);
  }

  from(source: AddressSource, id: number, lan: number): Address | undefined {
    return this.known[source].get(id)?.addresses[lan];
  }

  /** The address to try after `failed`, or first. `fallback` is tried last. */
  next(id: number, lan: number, failed: Address | undefined, fallback: Address | undefined): Address | undefined {
    const all = [this.from("file", id, lan), this.from("kernels", id, lan), fallback].filter((at) => at !== undefined);
    const distinct = all.filter((at, index) => all.findIndex((other) => isSameAddress(at, other)) === index);
    return distinct[(distinct.findIndex((at) => isSameAddress(at, failed)) + 1) % distinct.length];
  }
}
