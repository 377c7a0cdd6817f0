import { fileURLToPath } from "node:url";
import { LocalCluster, type LocalClusterOptions } from "../dist/cli/local/cluster.js";
import { type Cluster, connect } from "../dist/index.js";
import { type Put, VALUE } from "./measure.js";

const CELL = fileURLToPath(new URL("../bench/objects/cell.ts", import.meta.url));

export interface Cell {
  put(value: unknown): void;
  setTimers(count: number): void;
  grow(value: string): void;
}

export interface Idps {
  readonly hosts: LocalCluster;
  readonly client: Cluster;
  readonly put: Put;
}

/** Three kernels as `idps init --local 3` makes them, unless `options` says otherwise. */
export async function withIdps<T>(options: Partial<LocalClusterOptions>, work: (idps: Idps) => Promise<T>): Promise<T> {
  const hosts = await LocalCluster.create({ hosts: 3, allowFaults: true, ...options });
  try {
    hosts.startAll();
    await hosts.waitUntilUp();
    await hosts.deploy(CELL);
    const client = await connect({ config: hosts.loaded.path });
    const put: Put = (key) => client.object<Cell>("Cell", `k${key}`).put(VALUE);
    return await work({ hosts, client, put }).finally(() => client.close());
  } finally {
    await hosts.close();
  }
}

export async function aFollower({ hosts }: Idps): Promise<string> {
  const sequencer = await hosts.sequencer();
  return hosts.names.find((name) => name !== sequencer) as string;
}
