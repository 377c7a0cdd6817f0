import type { Socket } from "node:net";
import type { Server, TLSSocket } from "node:tls";
import type { Address } from "../../core/cluster.js";
import { IdpsError, Malformed } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { Log } from "../../core/log.js";
import { createKeyServer, type Proof } from "../../core/psk.js";
import { type ClientLink, finishPacket, PacketSplitter, startPacket, ToClient, ToKernel } from "../serve/protocol.js";
import { Admission } from "./admission.js";

/** A client that reads nothing is cut off past this. It gets its results again when it comes back. */
const MAX_UNREAD_BYTES = 64 * MiB;
const RETRY_MS = 1000;
/** What a connection may send for which there is no room, so that a full kernel can still be asked what is wrong. */
const OPERATORS_PACKETS: readonly unknown[] = [ToKernel.admin, ToKernel.doctor];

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
  private readonly admission: Admission;
  private readonly retries = new Set<NodeJS.Timeout>();
  refusedHandshakes = 0;

  constructor(private readonly options: ServerOptions) {
    this.admission = new Admission(options.logger);
  }

  async listen(): Promise<void> {
    this.admission.check();
    for (const [lan, address] of this.options.addresses.entries()) await this.listenOn(lan, address);
  }

  private listenOn(lan: number, address: Address): Promise<void> {
    const server = createKeyServer({
      kinds: ["client", "cluster"],
      keys: (kind) => [this.options.keys[kind]],
      keepAlive: true,
      keepAliveInitialDelay: 10_000,
      onProven: (socket, proof) => this.serve(socket, proof, lan),
      onRefused: () => this.refusedHandshakes++,
    });
    this.servers.push(server);
    server.on("connection", (socket: Socket) => this.admission.arrive(socket));
    return new Promise((resolve, reject) => {
      const start = (): void => void server.listen(address.port, address.ip);
      server.on("listening", resolve);
      server.on("error", (error: NodeJS.ErrnoException) => {
        // A connection could not be accepted, as when the whole system is out of descriptors.
        if (server.listening) return this.admission.noteRefusal();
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

  private serve(socket: TLSSocket, proof: Proof, lan: number): void {
    const { options } = this;
    const link: ClientLink = {
      privileged: proof.kind === "cluster",
      send: (packet) => {
        if (socket.writableLength > MAX_UNREAD_BYTES) socket.destroy();
        else if (socket.writable) socket.write(packet);
      },
      close: () => void socket.destroy(),
    };
    const isAdmitted = this.admission.admit(socket);
    if (!isAdmitted) link.send(finishPacket(startPacket(ToClient.full)));
    const splitter = new PacketSplitter();
    const onPacket = (packet: Buffer): void => {
      if (isAdmitted || OPERATORS_PACKETS.includes(packet[0])) options.onPacket(link, lan, packet);
      else link.close();
    };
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
    this.admission.close();
  }
}
