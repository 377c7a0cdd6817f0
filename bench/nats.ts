import { join } from "node:path";
import { connect, type NatsConnection, StorageType } from "nats";
import { type Put, VALUE } from "./measure.js";
import { eventually, NODES, Servers } from "./servers.js";

/** A key-value bucket in memory with three replicas, written through the server that leads it. */
export function withNats<T>(work: (put: Put) => Promise<T>): Promise<T> {
  const command = (servers: Servers, node: number): string[] => [
    "nats-server",
    "--jetstream",
    `--name=n${node}`,
    `--store_dir=${join(servers.dir, `n${node}`)}`,
    "--addr=127.0.0.1",
    `--port=${servers.address(node, "client").split(":")[1]}`,
    "--cluster_name=bench",
    `--cluster=nats://${servers.address(node, "peer")}`,
    `--routes=${NODES.map((each) => `nats://${servers.address(each, "peer")}`).join(",")}`,
  ];
  return Servers.run(command, async (servers) => {
    const using = async <R>(node: number, use: (connection: NatsConnection) => Promise<R>): Promise<R> => {
      const connection = await connect({
        servers: servers.address(node, "client"),
        noAsyncTraces: true,
        ignoreClusterUpdates: true,
      });
      return use(connection).finally(() => connection.close());
    };
    const leader = await eventually("a NATS bucket", () =>
      using(0, async (connection) => {
        const bucket = await connection
          .jetstream({ timeout: 1000 })
          .views.kv("bench", { replicas: 3, storage: StorageType.Memory });
        return (await bucket.status()).streamInfo.cluster?.leader || undefined;
      }),
    );
    return using(Number(leader.slice(1)), async (connection) => {
      const bucket = await connection.jetstream().views.kv("bench", { bindOnly: true });
      const value = Buffer.from(VALUE);
      return work((key) => bucket.put(`k${key}`, value));
    });
  });
}
