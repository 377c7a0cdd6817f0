import { fileURLToPath } from "node:url";
import { type Cluster, type ConnectOptions, connect } from "idps";
import { afterAll, beforeAll, beforeEach, expect, onTestFailed, onTestFinished, vi } from "vitest";
import { LocalCluster, type LocalClusterOptions } from "../../cli/local/cluster.js";
import { type ClusterStatus, clusterStatus } from "../../client/admin/status.js";

export const OBJECTS = fileURLToPath(new URL("objects.ts", import.meta.url));
export const CHAIN = fileURLToPath(new URL("chain.ts", import.meta.url));
/** Only a test that is failing waits this long. */
export const PATIENCE_MS = 40_000;

/** Retries `check` until it stops throwing. */
export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: PATIENCE_MS, interval: 80 });
}

/** A cluster whose kernels are not started yet. It is removed when the test ends. */
export async function newCluster(options: LocalClusterOptions): Promise<LocalCluster> {
  const cluster = await LocalCluster.create({ allowFaults: true, ...options });
  onTestFinished(() => cluster.close());
  showLogsOnFailure(cluster);
  return cluster;
}

function showLogsOnFailure(cluster: LocalCluster): void {
  onTestFailed(() => {
    for (const name of cluster.names) console.error(cluster.log(name).split("\n").slice(-25).join("\n"));
  });
}

/**
 * One deployed cluster for all tests of a file or suite, since starting kernels is most of what these tests cost.
 * Each test finds every host up and free of faults, and the objects as earlier tests left them.
 */
export function sharedCluster(options: LocalClusterOptions): () => LocalCluster {
  let cluster: LocalCluster;
  beforeAll(async () => {
    cluster = await LocalCluster.create({ allowFaults: true, ...options });
    await (await startAll(cluster)).deploy(OBJECTS);
  });
  beforeEach(async () => {
    showLogsOnFailure(cluster);
    for (const name of cluster.names) cluster.signal(name, "SIGCONT");
    await startAll(cluster);
    for (const name of cluster.names) await cluster.fault(name, { kind: "heal" });
  });
  afterAll(() => cluster?.close());
  return () => cluster;
}

export async function startAll(cluster: LocalCluster): Promise<LocalCluster> {
  cluster.startAll();
  await cluster.waitUntilUp();
  return cluster;
}

/** A running cluster with the classes of `file`. */
export async function deployedCluster(options: LocalClusterOptions, file = OBJECTS): Promise<LocalCluster> {
  const cluster = await startAll(await newCluster(options));
  await cluster.deploy(file);
  return cluster;
}

/** A client that is closed when the test ends. */
export async function clientOf(cluster: LocalCluster, options: ConnectOptions = {}): Promise<Cluster> {
  const client = await connect({ config: cluster.loaded.path, timeoutMs: PATIENCE_MS, ...options });
  onTestFinished(() => client.close());
  return client;
}

export function statusOf(cluster: LocalCluster): Promise<ClusterStatus> {
  return clusterStatus(cluster.loaded, { timeoutMs: PATIENCE_MS });
}

export async function followerOf(cluster: LocalCluster): Promise<string> {
  const sequencer = await cluster.sequencer();
  return cluster.names.find((name) => name !== sequencer) as string;
}

/** Waits until every host is up, at one position with one checksum. */
export function agreement(cluster: LocalCluster): Promise<void> {
  return eventually(async () => {
    const { hosts } = await statusOf(cluster);
    const { position, checksum } = hosts[0] ?? {};
    expect(hosts).toMatchObject(cluster.names.map((name) => ({ name, state: "up", position, checksum })));
  });
}
