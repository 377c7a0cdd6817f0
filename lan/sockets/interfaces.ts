// What this machine's network interfaces show: subnets, dropped datagrams, and two LANs that are really one.

import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { networkInterfaces } from "node:os";
import type { Address, HostInfo } from "../../core/cluster.js";
import type { HostWarning } from "../../core/warning.js";

interface Range {
  readonly address: string;
  readonly netmask: string;
}

export interface Subnet extends Range {
  /** Of the interface. */
  readonly name: string;
}

function toNumber(ip: string): number {
  return ip.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
}

/** The subnets of the interfaces that are up and have a carrier. */
export function activeSubnets(): Subnet[] {
  try {
    return Object.entries(networkInterfaces()).flatMap(([name, all = []]) =>
      all.filter(({ family }) => family === "IPv4").map(({ address, netmask }) => ({ name, address, netmask })),
    );
  } catch {
    // Some sandboxes forbid the question.
    return [];
  }
}

function holds({ address, netmask }: Range, ip: string): boolean {
  return ((toNumber(address) ^ toNumber(ip)) & toNumber(netmask)) === 0;
}

/** The interface that carries an alias such as eth0:1, or a VLAN. A bond of several stands for itself. */
function cardOf(name: string): string {
  const [plain = name] = name.split(":");
  try {
    const [lower, another] = readdirSync(`/sys/class/net/${plain}`).filter((entry) => entry.startsWith("lower_"));
    return lower && !another ? cardOf(lower.slice("lower_".length)) : plain;
  } catch {
    return plain;
  }
}

/** The broadcast address of the subnet that holds `ip`, if there is one. */
export function broadcastAddress(ip: string, subnets: readonly Range[]): string | undefined {
  if (ip.startsWith("127.")) return "127.255.255.255";
  const subnet = subnets.find(({ address }) => address === ip) ?? subnets.find((each) => holds(each, ip));
  if (!subnet) return undefined;
  const last = toNumber(ip) | ~toNumber(subnet.netmask);
  return [24, 16, 8, 0].map((shift) => (last >>> shift) & 0xff).join(".");
}

function ownDescriptors(): Set<string> {
  const targets = new Set<string>();
  for (const descriptor of readdirSync("/proc/self/fd")) {
    try {
      targets.add(readlinkSync(`/proc/self/fd/${descriptor}`));
    } catch {
      // Closed since it was listed.
    }
  }
  return targets;
}

/** Datagrams that Linux dropped for want of room in this process's sockets at these addresses. 0 elsewhere. */
export function receiveDrops(bound: readonly Address[]): number {
  const names = new Set(
    bound.map(({ ip, port }) => {
      const reversed = Buffer.from(ip.split(".").map(Number).reverse()).toString("hex");
      return `${reversed}:${port.toString(16).padStart(4, "0")}`.toUpperCase();
    }),
  );
  try {
    const rows = readFileSync("/proc/self/net/udp", "latin1")
      .split("\n")
      .map((line) => line.trim().split(/\s+/))
      .filter((columns) => names.has(columns[1] ?? "") && Number(columns[12]) > 0);
    if (rows.length === 0) return 0;
    // Hosts on one machine share the group's address, so the inode tells whose socket it is.
    const own = ownDescriptors();
    return rows.reduce((sum, columns) => sum + (own.has(`socket:[${columns[9]}]`) ? Number(columns[12]) : 0), 0);
  } catch {
    return 0;
  }
}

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
