// Reserves a run of free loopback ports for a local cluster.
import { randomInt } from "node:crypto";
import { createSocket } from "node:dgram";
import { createServer, type Server } from "node:net";
import { LOCAL_PORT_SPAN } from "../../core/config/hosts.js";
import { IdpsError } from "../../core/errors.js";

const LOOPBACK = "127.0.0.1";
const LOWEST = 12_000;
/** From here up, Linux gives ports to outgoing connections, which could take one while its kernel is down. */
const EPHEMERAL = 32_768;
const ATTEMPTS = 50;

export interface PortBlock {
  readonly first: number;
  release(): void;
}

/** The claim is a TCP listener on the first port, which kernels use only for UDP. It ends with its process. */
export async function claimPortBlock(): Promise<PortBlock> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const first = LOWEST + LOCAL_PORT_SPAN * randomInt(Math.floor((EPHEMERAL - LOWEST) / LOCAL_PORT_SPAN));
    const claim = await listen(first);
    if (!claim) continue;
    const ports = Array.from({ length: LOCAL_PORT_SPAN }, (_, offset) => first + offset);
    const free = await Promise.all([...ports.map(udpIsFree), ...ports.slice(1).map(tcpIsFree)]);
    if (free.every(Boolean)) return { first, release: () => claim.close() };
    claim.close();
  }
  throw new IdpsError("IO", `found no ${LOCAL_PORT_SPAN} free ports in a row on ${LOOPBACK}. Is loopback up?`);
}

function listen(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.on("error", () => resolve(undefined)).listen(port, LOOPBACK, () => resolve(server));
  });
}

async function tcpIsFree(port: number): Promise<boolean> {
  const server = await listen(port);
  server?.close();
  return server !== undefined;
}

function udpIsFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = createSocket("udp4");
    const finish = (free: boolean) => socket.close(() => resolve(free));
    socket.on("error", () => finish(false)).bind(port, LOOPBACK, () => finish(true));
  });
}
