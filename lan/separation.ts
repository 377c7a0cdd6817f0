import type { HostInfo } from "../core/cluster.js";
import type { HostWarning } from "../core/warning.js";
import { activeSubnets, cardOf, holds, type Subnet } from "./interfaces.js";

/** The cluster's file has no netmasks. */
const USUAL_NETMASK = "255.255.255.0";

function whatIsShared(a: string, b: string, subnets: readonly Subnet[]): string | undefined {
  // The hosts of `idps init --local` have nothing to lose.
  if (a === "127.0.0.1" && b === a) return undefined;
  const real = subnets.filter(({ address }) => !address.startsWith("127."));
  const [ofA, ofB] = [a, b].map((ip) => real.find(({ address }) => address === ip));
  if (ofA && ofB && cardOf(ofA.name) === cardOf(ofB.name)) return `are on one interface, ${cardOf(ofA.name)}`;
  if (ofA || ofB) return (ofA && holds(ofA, b)) || (ofB && holds(ofB, a)) ? "are on one subnet" : undefined;
  // They are another machine's addresses, or not up yet.
  const near = real.filter((subnet) => holds(subnet, a) || holds(subnet, b));
  const likely = near.length > 0 ? near : [{ address: a, netmask: USUAL_NETMASK }];
  return likely.some((subnet) => holds(subnet, a) && holds(subnet, b)) ? "seem to be on one subnet" : undefined;
}

/** Warns if a host's two LANs are really one. The system sends all of a subnet's traffic through one interface. */
export function separationWarnings(
  { name, addresses: [a, b] }: Pick<HostInfo, "name" | "addresses">,
  subnets: readonly Subnet[] = activeSubnets(),
): HostWarning[] {
  const shared = a && b && whatIsShared(a.ip, b.ip, subnets);
  if (!shared) return [];
  const problem = `Both addresses of ${name} (${a.ip} and ${b.ip}) ${shared}, so one failed cable can cut off both LANs.`;
  const mend = "Give each LAN a subnet, an interface and a switch of its own.";
  return [{ level: "warning", check: "interface", problem, mend }];
}
