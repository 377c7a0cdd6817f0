// The [http] table of cluster.toml, and the addresses at which each host serves HTTP.
import type { Address, ClusterConfig, HostInfo } from "../cluster.js";

export const HTTP_LISTENS = ["loopback", "lans", "all"] as const;

export interface HttpConfig {
  readonly enabled: boolean;
  readonly listen: (typeof HTTP_LISTENS)[number];
  readonly port?: number | undefined;
  /** The DNS names by which kernels may be asked for, besides "localhost". */
  readonly names: readonly string[];
  /** Relative to the cluster's folder. "{host}" stands for the host's name. */
  readonly tls?: { readonly cert: string; readonly key: string } | undefined;
}

const DEFAULT_HTTP: HttpConfig = { enabled: true, listen: "loopback", names: [] };
const ANY_ADDRESS = "0.0.0.0";

/** A host's third port, after one for each LAN. */
const PORT_OFFSET = 2;
/** Keeps the ports of a cluster at P below P+100. */
const PORT_SPREAD = 96;

/** Hosts may share a machine, so no two get the same address, or take a kernel's. */
export function httpAddresses(config: ClusterConfig & { readonly http?: HttpConfig }, host: HostInfo): Address[] {
  const http = config.http ?? DEFAULT_HTTP;
  const taken = config.hosts.flatMap(({ addresses }) => addresses);
  const place = (each: HostInfo): Address[] => {
    const { ips, port: wanted } = preferred(http, each);
    const clashes = (port: number): boolean =>
      taken.some((other) => other.port === port && (ips.includes(other.ip) || http.listen === "all"));
    let port = http.port ?? wanted;
    while (http.port === undefined && clashes(port)) port++;
    return ips.map((ip) => ({ ip, port }));
  };
  for (const earlier of config.hosts) if (earlier.id < host.id) taken.push(...place(earlier));
  return place(host);
}

function preferred({ listen }: HttpConfig, { id, addresses }: HostInfo): { ips: string[]; port: number } {
  const first = addresses[0] as Address;
  const port = first.port + PORT_OFFSET;
  if (listen === "lans") return { ips: [...new Set(addresses.map(({ ip }) => ip))], port };
  if (listen === "loopback" && first.ip.startsWith("127.")) return { ips: [first.ip], port };
  // This address is not the host's own, so the port tells hosts apart. Those of --local differ in it already.
  const spread = first.ip === "127.0.0.1" ? 0 : (id - 1) % PORT_SPREAD;
  return { ips: [listen === "all" ? ANY_ADDRESS : "127.0.0.1"], port: port + spread };
}

/** Such as "http://127.0.0.1:7404". */
export function httpOrigin(config: ClusterConfig & { readonly http?: HttpConfig }, host: HostInfo): string {
  const { ip, port } = httpAddresses(config, host)[0] as Address;
  return `${config.http?.tls ? "https" : "http"}://${ip === ANY_ADDRESS ? host.addresses[0]?.ip : ip}:${port}`;
}
