// Gives a new host its id and addresses, from the command line or from the free ports of a local cluster.
import type { Address, HostConfig } from "../cluster.js";
import { badInput } from "../errors.js";
import { quote } from "../text.js";
import { type FileConfig, findProblem, MAX_HOST_ID, splitAddress } from "./rules.js";

export const DEFAULT_PORT = 7400;
export const MAX_LOCAL_HOSTS = 30;
export const LOCAL_PORT_SPAN = 100;
/** P and P+1 are the LANs' group ports. */
const FIRST_HOST_OFFSET = 2;
/** One for each LAN, and one for HTTP. */
const PORTS_PER_LOCAL_HOST = 3;
const LOOPBACK = "127.0.0.1";

/** Reads "NAME=IP1[:PORT],IP2[:PORT]" without judging the name or the addresses. */
export function splitHostSpec(spec: string, basePort: number): { name: string; addresses: Address[] } {
  const [, name, list] = /^([^=]+)=(.+)$/s.exec(spec) ?? [];
  if (name === undefined || list === undefined) {
    throw badInput(`${quote(spec)} is not a host. Write NAME=IP1,IP2, as in a=10.0.1.5,10.0.2.5.`);
  }
  const addresses = list.split(",").map((text, lan) => splitAddress(text, basePort + FIRST_HOST_OFFSET + lan));
  return { name: name.trim().normalize(), addresses };
}

export function localAddresses(basePort: number, slot: number, lanCount: number): Address[] {
  const first = basePort + FIRST_HOST_OFFSET + slot * PORTS_PER_LOCAL_HOST;
  return Array.from({ length: lanCount }, (_, lan) => ({ ip: LOOPBACK, port: first + lan }));
}

export function isLocal(config: FileConfig): boolean {
  return config.hosts.every((host) => host.addresses.every(({ ip }) => ip === LOOPBACK));
}

/** A voter to add to a running cluster, from "NAME=IP1[:PORT],IP2[:PORT]". */
export function parseHostSpec(spec: string, config: FileConfig): HostConfig {
  const { name, addresses } = splitHostSpec(spec, basePortOf(config));
  return newHost(config, name, addresses);
}

/** A voter to add to a running `--local` cluster, on the first ports that no host has. */
export function nextLocalHost(config: FileConfig, name: string): HostConfig {
  const advice = "Give the new host's addresses: NAME=IP1:PORT,IP2:PORT.";
  if (!isLocal(config)) throw badInput(`this cluster was not made with --local. ${advice}`);
  const basePort = basePortOf(config);
  const taken = new Set(config.hosts.flatMap((host) => host.addresses.map(({ port }) => port)));
  for (let slot = 0; FIRST_HOST_OFFSET + (slot + 1) * PORTS_PER_LOCAL_HOST <= LOCAL_PORT_SPAN; slot++) {
    if (localAddresses(basePort, slot, PORTS_PER_LOCAL_HOST).some(({ port }) => taken.has(port))) continue;
    return newHost(config, name.normalize(), localAddresses(basePort, slot, config.lans.length));
  }
  throw badInput(`ports ${basePort} to ${basePort + LOCAL_PORT_SPAN - 1} are all taken. ${advice}`);
}

const basePortOf = (config: FileConfig) => config.lans[0]?.port ?? DEFAULT_PORT;

function newHost(config: FileConfig, name: string, addresses: readonly Address[]): HostConfig {
  const used = new Set([...config.hosts.map((host) => host.id), ...(config.retiredIds ?? [])]);
  const id = [...used].reduce((x, y) => Math.max(x, y), 0) + 1;
  if (id > MAX_HOST_ID) {
    throw badInput(`host ids end at ${MAX_HOST_ID}, and this cluster has used that one.`);
  }
  const host: HostConfig = { id, name, addresses, role: "voter", added: true };
  const problem = findProblem({ ...config, hosts: [...config.hosts, host] });
  if (problem) throw badInput(problem.message);
  return host;
}
