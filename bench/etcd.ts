import { join } from "node:path";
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
      through: (node, use) => using(node, (client) => use((key) => client.put(`k${key}`).value(VALUE).exec())),
    });
  });
}
