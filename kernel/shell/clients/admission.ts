// Keeps connections within the limit on open files. Each waits in a lobby until it has proved a key and there is room
// for another client. One that lingers can be closed for a newcomer.
import type { Socket } from "node:net";
import { Descriptors, endsOf } from "../../../core/descriptors.js";
import { IdpsError } from "../../../core/errors.js";
import { type Log, rareReport } from "../../../core/log.js";
import type { HostWarning } from "../../../core/warning.js";

const MAX_CLIENTS = 10_000;
/** For the disk's files, the objects' threads and the modules that they load, the HTTP port, and sockets opened anew. */
const KERNEL_RESERVE = 64;
/** Of the spare descriptors. The last eighth is for HTTP connections on their way to the HTTP process. */
const SHARE = { clients: 5 / 8, clientsAndLobby: 7 / 8 };
const MIN_SPARE = 16;
const MAX_LOBBY = 1024;
/** A connection keeps its place in the lobby for this long at least, or in a crowd no handshake would ever finish. */
const LOBBY_MS = 500;

/** Gives a function that says how many HTTP connections the kernel may hold on their way to the HTTP process. */
export function handoverRoom(): () => number {
  const descriptors = new Descriptors(KERNEL_RESERVE);
  return () => Math.min(MAX_LOBBY, Math.max(MIN_SPARE, descriptors.spare) * (1 - SHARE.clientsAndLobby));
}

export class Admission {
  private readonly descriptors = new Descriptors(KERNEL_RESERVE);
  private readonly clients = new Set<Socket>();
  /** With the time of arrival, the oldest first. */
  private readonly lobby = new Map<Socket, number>();
  private readonly byEnds = new Map<string, Socket>();
  readonly noteRefusal: () => void;

  constructor(logger: Log) {
    this.noteRefusal = rareReport((refused) => {
      const fields = { refused, clients: this.clients.size, maxClients: this.maxClients, others: this.lobby.size };
      logger.warn(fields, `refusing connections, since there is no room for more. ${this.advice}`);
    });
  }

  /** Throws if the limit leaves no room for clients at all. */
  check(): void {
    const { limit, spare, advice } = this.descriptors;
    if (spare >= MIN_SPARE) return;
    throw new IdpsError("BAD_CONFIG", `A kernel needs ${limit - spare + MIN_SPARE} open files at least. ${advice}.`);
  }

  warnings(hostName: string): HostWarning[] {
    if (this.clients.size < this.maxClients) return [];
    const problem = `${hostName} has no room for more than its ${this.clients.size} connections from clients.`;
    return [{ level: "warning", check: "kernel", problem, mend: `${this.advice}.` }];
  }

  private get advice(): string {
    return this.maxClients < MAX_CLIENTS ? this.descriptors.advice : "Use fewer clients";
  }

  private get spare(): number {
    return Math.max(MIN_SPARE, this.descriptors.spare);
  }

  private get maxClients(): number {
    return Math.min(MAX_CLIENTS, Math.floor(this.spare * SHARE.clients));
  }

  /** Takes a new connection into the lobby, or ends it. */
  arrive(socket: Socket): void {
    const nowMs = performance.now();
    const places = Math.min(MAX_LOBBY, Math.floor(this.spare * SHARE.clientsAndLobby) - this.clients.size);
    if (this.lobby.size >= places) {
      this.noteRefusal();
      const [oldest, sinceMs = nowMs] = this.lobby.entries().next().value ?? [];
      if (!oldest || nowMs - sinceMs < LOBBY_MS) {
        socket.destroy();
        return;
      }
      this.lobby.delete(oldest);
      oldest.destroy();
    }
    const ends = endsOf(socket);
    this.lobby.set(socket, nowMs);
    this.byEnds.set(ends, socket);
    socket.once("close", () => {
      this.lobby.delete(socket);
      this.clients.delete(socket);
      if (this.byEnds.get(ends) === socket) this.byEnds.delete(ends);
    });
  }

  /** For a connection that has proved a key. False if it has to stay in the lobby. */
  admit(secure: Socket): boolean {
    const socket = this.byEnds.get(endsOf(secure));
    if (!socket) return false;
    if (this.clients.size >= this.maxClients) {
      this.noteRefusal();
      return false;
    }
    this.lobby.delete(socket);
    this.clients.add(socket);
    return true;
  }

  close(): void {
    for (const socket of [...this.clients, ...this.lobby.keys()]) socket.destroy();
  }
}
