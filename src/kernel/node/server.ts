import type { Socket } from "node:net";
import { createServer, type Server, type TLSSocket } from "node:tls";
import type { Address } from "../../core/cluster.js";
import { IdpsError, Malformed } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { Log } from "../../core/log.js";
import type { ClientLink } from "../serve/protocol.js";
import { KEY_IDENTITY, PacketSplitter, TLS_OPTIONS } from "../serve/protocol.js";

const MAX_CONNECTIONS = 10_000;
/** A client that reads nothing is cut off past this. It gets its results again when it comes back. */
const MAX_UNREAD_BYTES = 64 * MiB;
const RETRY_MS = 1000;

export interface ServerOptions {
  readonly addresses: readonly Address[];
  readonly keys: { readonly cluster: Buffer; readonly client: Buffer };
  readonly logger: Log;
  onConnect(link: ClientLink): void;
  onPacket(link: ClientLink, lan: number, packet: Buffer): void;
  onClose(link: ClientLink): void;
}

/** Takes clients' TLS connections on each LAN. The key that a client proves decides what it may do. */
export class ClientServer {
  private readonly servers: Server[] = [];
  private readonly sockets = new Set<Socket>();
  private readonly identities = new WeakMap<TLSSocket, string>();
  private readonly retries = new Set<NodeJS.Timeout>();
  refusedHandshakes = 0;

  constructor(private readonly options: ServerOptions) {}

  async listen(): Promise<void> {
    for (const [lan, address] of this.options.addresses.entries()) await this.listenOn(lan, address);
  }

  private listenOn(lan: number, address: Address): Promise<void> {
    const { keys } = this.options;
    const pskCallback = (socket: TLSSocket, identity: string): Buffer | null => {
      this.identities.set(socket, identity);
      return identity === KEY_IDENTITY.cluster ? keys.cluster : identity === KEY_IDENTITY.client ? keys.client : null;
    };
    const server = createServer({
      ...TLS_OPTIONS,
      pskCallback,
      handshakeTimeout: 5000,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 10_000,
    });
    server.maxConnections = MAX_CONNECTIONS;
    this.servers.push(server);
    server.on("connection", (socket: Socket) => {
      this.sockets.add(socket);
      socket.once("close", () => this.sockets.delete(socket));
    });
    server.on("secureConnection", (socket) => this.serve(socket, lan));
    server.on("tlsClientError", (error: NodeJS.ErrnoException, socket) => {
      // A healthy client dials every LAN and hangs up on the slower ones. That is no refusal.
      if (/^ERR_(SSL|TLS)_/.test(error.code ?? "")) this.refusedHandshakes++;
      socket.destroy();
    });
    return new Promise((resolve, reject) => {
      const start = (): void => void server.listen(address.port, address.ip);
      server.on("listening", resolve);
      server.on("error", (error: NodeJS.ErrnoException) => {
        if (server.listening) return;
        if (error.code === "EADDRNOTAVAIL") resolve();
        else {
          const advice =
            "If this host's kernel is already running, stop it; otherwise choose other ports in the cluster file.";
          reject(
            new IdpsError(
              "BAD_CONFIG",
              `Cannot listen on TCP ${address.ip}:${address.port} (${error.code}). ${advice}`,
            ),
          );
        }
        // The interface may be down for now.
        const retry = setTimeout(() => this.retries.delete(retry) && start(), RETRY_MS);
        this.retries.add(retry);
      });
      start();
    });
  }

  private serve(socket: TLSSocket, lan: number): void {
    const { options } = this;
    const link: ClientLink = {
      // A resumed TLS session passes no key callback, and so gets the lesser rights.
      privileged: this.identities.get(socket) === KEY_IDENTITY.cluster,
      send: (packet) => {
        if (socket.writableLength > MAX_UNREAD_BYTES) socket.destroy();
        else if (socket.writable) socket.write(packet);
      },
      close: () => void socket.destroy(),
    };
    const splitter = new PacketSplitter();
    const onPacket = (packet: Buffer): void => options.onPacket(link, lan, packet);
    socket.on("data", (chunk: Buffer) => {
      try {
        splitter.push(chunk, onPacket);
      } catch (error) {
        if (!(error instanceof Malformed)) throw error;
        options.logger.warn(
          { client: socket.remoteAddress },
          `cut off a client that broke the protocol: ${error.message}`,
        );
        socket.destroy();
      }
    });
    socket.on("error", () => socket.destroy());
    socket.on("close", () => options.onClose(link));
    options.onConnect(link);
  }

  close(): void {
    for (const retry of this.retries) clearTimeout(retry);
    for (const server of this.servers) server.close();
    for (const socket of this.sockets) socket.destroy();
  }
}
