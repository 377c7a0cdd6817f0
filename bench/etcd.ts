import { join } from "node:path";
import { Client, credentials } from "@grpc/grpc-js";
import { Etcd3 } from "etcd3";
import { type Put, VALUE } from "./measure.js";
import { eventually, NODES, Servers } from "./servers.js";

/** The least that etcd accepts with its usual ratio of ten heartbeats to a time-out. */
export const TIGHTEST = ["--heartbeat-interval=10", "--election-timeout=100"];

export interface Etcd {
  readonly servers: Servers;
  leader(): Promise<number>;
  /** Runs `work` with a client of one server. */
  through<T>(node: number, work: (put: Put) => Promise<T>): Promise<T>;
  /** Runs `work` with a function that takes and releases one lock, for up to eight callers at once. */
  locking<T>(node: number, work: (cycle: Put) => Promise<T>): Promise<T>;
}

/**
 * Through etcd's own lock service, with leases made beforehand: its fastest way. The lock of the etcd3 package makes a
 * lease each time, and cannot wait. Both requests are small enough to encode by hand.
 */
async function withLockService<T>(address: string, etcd: Etcd3, work: (cycle: Put) => Promise<T>): Promise<T> {
  const leases = [1, 2, 3, 4, 5, 6, 7, 8];
  for (const ID of leases) await etcd.leaseClient.leaseGrant({ ID, TTL: 3600 });
  const client = new Client(address, credentials.createInsecure());
  const same = (bytes: Buffer): Buffer => bytes;
  const ask = (method: string, name: string, ...more: number[]): Promise<unknown> =>
    new Promise((resolve, reject) => {
      const request = Buffer.from([0x0a, name.length, ...Buffer.from(name), ...more]);
      client.makeUnaryRequest(`/v3lockpb.Lock/${method}`, same, same, request, (error, reply) =>
        error ? reject(error) : resolve(reply),
      );
    });
  const cycle = async (): Promise<void> => {
    const lease = leases.pop() as number;
    await ask("Lock", "name", 0x10, lease);
    await ask("Unlock", `name/${lease}`);
    leases.push(lease);
  };
  return work(cycle).finally(() => client.close());
}

export function withEtcd<T>(flags: readonly string[], work: (etcd: Etcd) => Promise<T>): Promise<T> {
  const command = (servers: Servers, node: number): string[] => [
    "etcd",
    `--name=n${node}`,
    `--data-dir=${join(servers.dir, `n${node}`)}`,
    ...["listen-client-urls", "advertise-client-urls"].map(
      (flag) => `--${flag}=http://${servers.address(node, "client")}`,
    ),
    ...["listen-peer-urls", "initial-advertise-peer-urls"].map(
      (flag) => `--${flag}=http://${servers.address(node, "peer")}`,
    ),
    `--initial-cluster=${NODES.map((each) => `n${each}=http://${servers.address(each, "peer")}`).join(",")}`,
    ...flags,
  ];
  return Servers.run(command, (servers) => {
    const using = <R>(node: number, use: (client: Etcd3) => Promise<R>): Promise<R> => {
      const client = new Etcd3({ hosts: servers.address(node, "client") });
      return use(client).finally(() => client.close());
    };
    const leader = async (): Promise<number | undefined> => {
      const all = await Promise.all(NODES.map((node) => using(node, (client) => client.maintenance.status())));
      const index = all.findIndex(({ header }) => all.every((other) => other.leader === header.member_id));
      return index < 0 ? undefined : index;
    };
    return work({
      servers,
      leader: () => eventually("an etcd leader", leader),
      locking: (node, use) => using(node, (client) => withLockService(servers.address(node, "client"), client, use)),
      through: (node, use) => using(node, (client) => use((key) => client.put(`k${key}`).value(VALUE).exec())),
    });
  });
}
