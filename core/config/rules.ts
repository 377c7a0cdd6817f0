// Checks that the values in cluster.toml fit together, and says how to mend those that do not.
import { isIPv4 } from "node:net";
import { type Address, type ClusterConfig, type HostConfig, LAN_NAMES } from "../cluster.js";
import { MAX_HOSTS } from "../limits.js";
import { quote } from "../text.js";
import type { HttpConfig } from "./http.js";

export interface FileConfig extends ClusterConfig {
  /** The ids of removed hosts, kept so that none is given out again. */
  readonly retiredIds?: readonly number[] | undefined;
  readonly http?: HttpConfig;
}

/** Where a value is in the file, such as ["hosts", 2, "name"]. */
export type Path = readonly (string | number)[];

export interface Problem {
  readonly path: Path;
  readonly message: string;
}

export const MAX_HOST_ID = 65535;
export const MAX_PORT = 65535;
const MAX_NAME_BYTES = 63;

export const formatAddress = ({ ip, port }: Address): string => `${ip}:${port}`;
const firstOctet = (ip: string) => Number.parseInt(ip, 10);

/** Splits "ip:port". Whatever is wrong with either half is left for `findProblem` to explain. */
export function splitAddress(text: string, defaultPort = Number.NaN): Address {
  const [, ip, port] = /^([^:]*):(\d+)$/.exec(text.trim()) ?? [];
  return ip === undefined ? { ip: text.trim(), port: defaultPort } : { ip, port: Number(port) };
}

/** Why M cannot be `m`, if it cannot. Safety needs f < M <= N - f, with room for f >= 1 faulty hosts. */
export function noticesProblem(m: number, hostCount: number): string | undefined {
  if (hostCount < 3) {
    return `failure_notices needs at least 3 hosts: with ${hostCount}, nobody can tell which host is faulty. Leave it out.`;
  }
  const advice = `Use ${hostCount === 3 ? "2" : `a number from 2 to ${hostCount - 1}`}, or leave it out for a majority of the voters.`;
  if (!Number.isInteger(m)) return `failure_notices = ${m} is not a whole number. ${advice}`;
  if (m < 2) return `failure_notices = ${m} would let one faulty host stop the healthy ones. ${advice}`;
  if (m >= hostCount) {
    return `failure_notices = ${m} can never be reached: only ${hostCount - 1} other hosts can accuse a faulty one. ${advice}`;
  }
  return undefined;
}

/** The first thing that would keep this cluster from working. */
export function findProblem(config: FileConfig): Problem | undefined {
  for (const problem of problems(config)) return problem;
  return undefined;
}

function* problems(config: FileConfig): Generator<Problem> {
  const { hosts, failureNotices } = config;
  yield* lanProblems(config);
  if (hosts.length > MAX_HOSTS) {
    yield { path: ["hosts", MAX_HOSTS], message: `a cluster has at most ${MAX_HOSTS} hosts. Use fewer.` };
  }
  for (const [index, host] of hosts.entries()) yield* hostProblems(config, host, index);
  if (!hosts.some((host) => host.role === "voter")) {
    yield { path: ["hosts"], message: `a cluster needs at least one host whose role is "voter".` };
  }
  const message = failureNotices === undefined ? undefined : noticesProblem(failureNotices, hosts.length);
  if (message) yield { path: ["failure_notices"], message };
}

function* lanProblems({ lans }: FileConfig): Generator<Problem> {
  if (lans.length < 1 || lans.length > LAN_NAMES.length) {
    const message = `a cluster has 1 or 2 LANs, not ${lans.length}. Write one [[lans]] table for each.`;
    yield { path: ["lans", LAN_NAMES.length], message };
  }
  for (const [index, { port, group, broadcast }] of lans.entries()) {
    const at = (key: string, message: string) => ({ path: ["lans", index, key], message });
    // 224.0.0.x belongs to routing protocols and the like.
    if (!isIPv4(group) || firstOctet(group) < 224 || firstOctet(group) > 239 || group.startsWith("224.0.0.")) {
      yield at("group", `${quote(group)} is not a multicast group for applications. Use one such as 239.255.74.1.`);
    }
    const usable = (ip: string) => ip === "255.255.255.255" || ipProblem(ip) === undefined;
    if (broadcast !== undefined && !usable(broadcast)) {
      yield at(
        "broadcast",
        `${quote(broadcast)} is no broadcast address. Use one such as 10.0.1.255, or leave it out.`,
      );
    }
    if (index > 0 && port === lans[0]?.port) yield at("port", `both LANs have port ${port}. Give each its own.`);
  }
}

function* hostProblems(config: FileConfig, host: HostConfig, index: number): Generator<Problem> {
  const at = (message: string, ...keys: Path) => ({ path: ["hosts", index, ...keys], message });
  const earlier = config.hosts.slice(0, index);
  const name = quote(host.name);

  const badName = nameProblem(host.name);
  if (badName) yield at(`${name} cannot name a host and its data folder: ${badName}.`, "name");
  const namesake = earlier.find((other) => folderKey(other.name) === folderKey(host.name));
  if (namesake) yield at(`there is already a host named ${quote(namesake.name)}. Choose another name.`, "name");

  const twin = earlier.find((other) => other.id === host.id);
  if (twin) yield at(`id ${host.id} already belongs to host ${quote(twin.name)}. Give ${name} an unused one.`, "id");
  if (config.retiredIds?.includes(host.id)) {
    yield at(`id ${host.id} belonged to a removed host. Give ${name} one that was never used.`, "id");
  }

  if (host.addresses.length !== config.lans.length) {
    const needed = config.lans.length === 1 ? "1 address" : `${config.lans.length} addresses`;
    yield at(`host ${name} needs ${needed}, one for each LAN, but has ${host.addresses.length}.`, "addresses");
  }
  for (const [lan, address] of host.addresses.entries()) {
    const same = (other: Address) => other.ip === address.ip && other.port === address.port;
    const owner = host.addresses.slice(0, lan).some(same) ? host : earlier.find((other) => other.addresses.some(same));
    const taken = owner && `${formatAddress(address)} is already used by ${quote(owner.name)}. Use another IP or port.`;
    const message = addressProblem(config, address) ?? taken;
    if (message) yield at(`host ${name}: ${message}`, "addresses", lan);
  }
}

function addressProblem({ lans, mode }: FileConfig, { ip, port }: Address): string | undefined {
  const badIp = ipProblem(ip);
  if (badIp) return badIp;
  if (lans.some((lan) => lan.broadcast === ip)) return `${ip} is a LAN's broadcast address. Use the host's own.`;
  if (!(port >= 1 && port <= MAX_PORT)) return `${ip} needs a port from 1 to ${MAX_PORT}, as in "${ip}:7402".`;
  if (mode !== "unicast" && lans.some((lan) => lan.port === port)) {
    return `port ${port} is where a LAN's ${mode} frames go. Give the host another port.`;
  }
  return undefined;
}

function ipProblem(ip: string): string | undefined {
  if (!isIPv4(ip)) return `${quote(ip)} is not an IPv4 address. Write one like 10.0.1.5; names and IPv6 do not work.`;
  if (firstOctet(ip) === 0 || firstOctet(ip) >= 224) {
    return `${ip} is not the address of one machine. Use the address at which the other hosts reach this one.`;
  }
  return undefined;
}

function nameProblem(name: string): string | undefined {
  if (!/^[\p{L}\p{N}][\p{L}\p{M}\p{N}._-]*$/u.test(name) || name.endsWith(".")) {
    return `use letters, digits, "-", "_" and ".", starting with a letter or digit and not ending in "."`;
  }
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) return `keep it within ${MAX_NAME_BYTES} bytes`;
  if (/^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(name)) return "Windows reserves it, so choose another";
  return undefined;
}

/** Some file systems ignore case and Unicode form, and two hosts must never share a data folder. */
const folderKey = (name: string) => name.normalize("NFC").toLowerCase();
