// Inspects this machine for the doctor: its interfaces, socket buffers, disk and files.
import { randomUUID } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { open, readFile, rm, statfs } from "node:fs/promises";
import { networkInterfaces } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { HostInfo } from "../../../core/cluster.js";
import { dataDir, findHost, type LoadedConfig, loadConfig, readKey } from "../../../core/config/index.js";
import { messageOf } from "../../../core/errors.js";
import { KiB } from "../../../core/limits.js";
import { systemReason } from "../../../core/text.js";
import { BUFFER_BYTES } from "../../../lan/sockets/sockets.js";
import type { MachineFacts } from "../../../protocol/doctor.js";

const TMPFS = 0x01021994;
const SYNCS = 3;
/** The doctor must not hang along with a disk. */
const DISK_ANSWER_MS = 3000;

/** The interface of this machine that is up and has this address. */
function interfaceAt(ip: string): string | undefined {
  const sought = ip.startsWith("127.") ? "127.0.0.1" : ip;
  return Object.entries(networkInterfaces()).find(([, all]) => all?.some(({ address }) => address === sought))?.[0];
}

export const isHere = (host: HostInfo): boolean => host.addresses.some(({ ip }) => interfaceAt(ip));

export async function inspectMachine(loaded: LoadedConfig, self: HostInfo): Promise<MachineFacts> {
  const interfaces = await Promise.all(self.addresses.map(({ ip }) => inspectInterface(ip)));
  const ip = self.addresses.find((_, lan) => interfaces[lan])?.ip;
  return {
    interfaces,
    receiveBufferBytes: ip === undefined ? null : await grantedBuffer(ip),
    disk: loaded.config.durability === "disk" ? await inspectDisk(dataDir(loaded, self.name)) : null,
    fileErrors: [
      () => findHost(loadConfig(loaded.path).config, self.name),
      () => readKey(loaded, "cluster"),
      () => readKey(loaded, "client"),
    ].flatMap(complaintOf),
  };
}

function complaintOf(read: () => unknown): string[] {
  try {
    read();
    return [];
  } catch (error) {
    return [messageOf(error)];
  }
}

async function inspectInterface(ip: string): Promise<MachineFacts["interfaces"][number]> {
  const name = interfaceAt(ip);
  if (name === undefined) return null;
  return { name, mtu: await readFile(`/sys/class/net/${name}/mtu`, "latin1").then(Number, () => null) };
}

async function grantedBuffer(ip: string): Promise<number | null> {
  const socket = createSocket("udp4");
  try {
    await once(socket.bind(0, ip), "listening");
    socket.setRecvBufferSize(BUFFER_BYTES);
    return socket.getRecvBufferSize();
  } catch {
    return null;
  } finally {
    socket.close();
  }
}

/** One at a time for each folder: a test that hangs keeps one of the few threads that the kernel writes with. */
const diskTests = new Map<string, Promise<MachineFacts["disk"]>>();

function inspectDisk(path: string): Promise<MachineFacts["disk"]> {
  const test = diskTests.get(path) ?? testDisk(path).finally(() => diskTests.delete(path));
  diskTests.set(path, test);
  return Promise.race([test, sleep(DISK_ANSWER_MS, { path, stalledMs: DISK_ANSWER_MS }, { ref: false })]);
}

async function testDisk(path: string): Promise<MachineFacts["disk"]> {
  let folder = path;
  while (!existsSync(folder)) folder = dirname(folder);
  try {
    const { bavail, bsize, type } = await statfs(folder);
    return { path, freeBytes: bavail * bsize, syncMs: await timeSync(folder), isInMemory: type === TMPFS };
  } catch (error) {
    return { path, error: systemReason(error) };
  }
}

async function timeSync(folder: string): Promise<number> {
  const path = join(folder, `.doctor-${randomUUID()}`);
  const file = await open(path, "wx", 0o600);
  try {
    // Removed while it is open, so that a crash leaves nothing in the data folder.
    await rm(path);
    let bestMs = Infinity;
    for (let i = 0; i < SYNCS; i++) {
      const startMs = performance.now();
      await file.write(Buffer.alloc(4 * KiB));
      await file.datasync();
      bestMs = Math.min(bestMs, performance.now() - startMs);
    }
    return bestMs;
  } finally {
    await file.close();
  }
}
