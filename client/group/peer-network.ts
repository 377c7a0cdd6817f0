// How a group's members reach each other: by TLS, or the simulator's pipes.
import type { AddressInfo, Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import type { Address } from "../../core/cluster.js";
import { IdpsError, Malformed } from "../../core/errors.js";
import { createKeyServer } from "../../core/psk.js";
import type { TreeSocket, TreeSocketEvents } from "../../locks/tree/neighbours.js";
import { PacketSplitter } from "../../protocol/packets.js";
import { type Credentials, tlsDial } from "../transport/dial.js";

export interface Listener {
  readonly address: Address;
  /** Takes no more calls. Those that were accepted are closed by whoever accepted them. */
  close(): void;
}

export interface PeerNetwork {
  /** On a free port of that one local address. */
  listen(ip: string, accept: (socket: TreeSocket) => TreeSocketEvents): Promise<Listener>;
  dial(address: Address, events: TreeSocketEvents): TreeSocket;
}

/** Two children, and room for those that have yet to hear that they have moved. */
const MAX_CONNECTIONS = 64;
const LINGER_MS = 200;

function serve(socket: TLSSocket, accept: (socket: TreeSocket) => TreeSocketEvents): void {
  const events = accept({
    send: (packet) => void (socket.writable && socket.write(packet)),
    close() {
      socket.end().unref();
      setTimeout(() => socket.destroy(), LINGER_MS).unref();
    },
  });
  const splitter = new PacketSplitter();
  socket.on("data", (chunk: Buffer) => {
    try {
      events.onActivity();
      splitter.push(chunk, events.onPacket);
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      socket.destroy();
    }
  });
  socket.on("error", () => socket.destroy());
  socket.on("close", events.onClose);
}

function listen(
  { keys }: Credentials,
  ip: string,
  accept: (socket: TreeSocket) => TreeSocketEvents,
): Promise<Listener> {
  const server = createKeyServer({ kinds: ["client"], keys, onProven: (socket) => serve(socket, accept) });
  server.maxConnections = MAX_CONNECTIONS;
  // The client keeps the process alive, and a half-made connection should not outlive it.
  server.on("connection", (socket: Socket) => socket.unref());
  return new Promise((resolve, reject) => {
    server.on("error", (error: NodeJS.ErrnoException) => {
      const advice = "A member of a group must be allowed to take TCP connections on that address.";
      reject(new IdpsError("IO", `Cannot listen on ${ip} (${error.code ?? error.message}). ${advice}`));
    });
    server.listen({ host: ip, port: 0, exclusive: true }, () => {
      const { port } = server.address() as AddressInfo;
      resolve({ address: { ip, port }, close: () => void server.close() });
    });
  });
}

export function tlsPeers(credentials: Credentials): PeerNetwork {
  if (credentials.kind !== "client") {
    const advice = 'Copy it from the folder that "idps init" wrote, to beside the cluster\'s file.';
    throw new IdpsError("BAD_KEY", `The members of a group know each other by client.key, which is missing. ${advice}`);
  }
  const dial = tlsDial(credentials);
  return {
    listen: (ip, accept) => listen(credentials, ip, accept),
    dial: (address, events) => dial(address, 0, events),
  };
}
