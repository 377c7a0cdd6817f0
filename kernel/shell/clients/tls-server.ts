// Takes clients' TLS connections on each LAN. The key that a client proves decides what it may do.
import type { Socket } from "node:net";
import type { Server, TLSSocket } from "node:tls";
import { Reader } from "../../../core/bytes.js";
import { type Address, type ClusterConfig, type HostInfo, writeHost } from "../../../core/cluster.js";
import { acceptedKeys, type KeyKind } from "../../../core/config/keys.js";
import { IdpsError, Malformed } from "../../../core/errors.js";
import { MiB } from "../../../core/limits.js";
import { rulesChecksum } from "../../../core/lock-rules.js";
import type { Log } from "../../../core/log.js";
import { createKeyServer, keyId, type Proof } from "../../../core/psk.js";
import { failureResult, valueResult } from "../../../objects/result.js";
import {
  CLIENT_PROTOCOL_VERSION,
  type ClientLink,
  finishPacket,
  type KeyReport,
  PacketSplitter,
  startPacket,
  statePacket,
  ToClient,
  ToKernel,
} from "../../../protocol/packets.js";
import { NEEDS_CLUSTER_KEY } from "../../gateway/gateway.js";
import type { KeyRing } from "../key-ring.js";
import { Admission } from "./admission.js";

/** A client that reads nothing is cut off past this. It gets its results again when it comes back. */
const MAX_UNREAD_BYTES = 64 * MiB;
const RETRY_MS = 1000;
/** What a connection may send for which there is no room, so that a full kernel can still be asked what is wrong. */
const OPERATORS_PACKETS: readonly unknown[] = [ToKernel.admin, ToKernel.doctor, ToKernel.keys];
const ADDRESSES_EVERY_MS = 100;
const MAX_CLIENTS_NAMED = 20;

interface Caller extends Proof {
  readonly ip: string;
  /** It has done more than ask for reports, so it is a client that runs on. */
  isClient: boolean;
  /** An idle client may have sent nothing since it connected. A command asks at once. */
  hasSpoken: boolean;
}

function addressesPacket(hosts: readonly HostInfo[]): Buffer {
  const w = startPacket(ToClient.addresses);
  return finishPacket(w.list(hosts, (host) => writeHost(w, host)));
}

interface TlsServerOptions {
  readonly addresses: readonly Address[];
  readonly keys: KeyRing;
  readonly logger: Log;
  /** The hosts that are known to run, as they describe themselves: one object for each of their boots. */
  runningHosts(): readonly HostInfo[];
  onConnect(link: ClientLink): void;
  onPacket(link: ClientLink, lan: number, packet: Buffer): void;
  onClose(link: ClientLink): void;
}

export class TlsServer {
  private readonly servers: Server[] = [];
  readonly admission: Admission;
  private readonly retries = new Set<NodeJS.Timeout>();
  private readonly callers = new Map<ClientLink, Caller>();
  private announced = new Set<HostInfo>();
  private announcing: NodeJS.Timeout | undefined;
  private stopFollowing = (): void => {};
  refusedHandshakes = 0;

  constructor(private readonly options: TlsServerOptions) {
    this.admission = new Admission(options.logger);
  }

  async listen(): Promise<void> {
    this.admission.check();
    this.stopFollowing = this.options.keys.follow(() => this.cutOffRetiredKeys());
    this.announcing = setInterval(() => this.announce(), ADDRESSES_EVERY_MS).unref();
    for (const [lan, address] of this.options.addresses.entries()) await this.listenOn(lan, address);
  }

  private listenOn(lan: number, address: Address): Promise<void> {
    const server = createKeyServer({
      kinds: ["client", "cluster"],
      keys: (kind) => acceptedKeys(this.options.keys.of(kind)),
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
          const problem = `Cannot listen on TCP ${address.ip}:${address.port} (${error.code}).`;
          reject(new IdpsError("BAD_CONFIG", `${problem} ${advice}`));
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
    const caller = { ...proof, ip: socket.remoteAddress ?? "", isClient: false, hasSpoken: false };
    this.callers.set(link, caller);
    const isAdmitted = this.admission.admit(socket);
    if (!isAdmitted) link.send(finishPacket(startPacket(ToClient.full)));
    const splitter = new PacketSplitter();
    const onPacket = (packet: Buffer): void => {
      caller.hasSpoken = true;
      caller.isClient ||= !OPERATORS_PACKETS.includes(packet[0]);
      if (caller.isClient && !isAdmitted) link.close();
      else if (packet[0] === ToKernel.keys) this.reportKeys(link, new Reader(packet, 1).uint());
      else options.onPacket(link, lan, packet);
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
    socket.on("close", () => {
      this.callers.delete(link);
      options.onClose(link);
    });
    options.onConnect(link);
    if (isAdmitted) link.send(addressesPacket(options.runningHosts()));
  }

  /** The log and a client's file keep the addresses that a host once had. This is how clients follow one that moves. */
  private announce(): void {
    const running = this.options.runningHosts();
    const news = running.filter((host) => !this.announced.has(host));
    this.announced = new Set(running);
    if (news.length === 0) return;
    const packet = addressesPacket(news);
    for (const link of this.callers.keys()) link.send(packet);
  }

  private cutOffRetiredKeys(): void {
    for (const [link, { kind, key }] of this.callers) if (!this.options.keys.accepts(kind, key)) link.close();
  }

  private reportKeys(link: ClientLink, number: number): void {
    const reportOf = (kind: KeyKind): KeyReport => {
      const keys = this.options.keys.of(kind);
      const behind = [...this.callers.values()].filter(
        ({ key, isClient, hasSpoken }) => (isClient || !hasSpoken) && keys.old?.equals(key),
      );
      return {
        ids: Object.fromEntries(Object.entries(keys).map(([role, key]) => [role, keyId(key)])) as KeyReport["ids"],
        behind: [...new Set(behind.map(({ ip }) => ip))].slice(0, MAX_CLIENTS_NAMED),
      };
    };
    const result = link.privileged
      ? valueResult({ cluster: reportOf("cluster"), client: reportOf("client") })
      : NEEDS_CLUSTER_KEY;
    link.send(finishPacket(startPacket(ToClient.admin).uint(number).raw(result)));
  }

  close(): void {
    this.stopFollowing();
    clearInterval(this.announcing);
    for (const retry of this.retries) clearTimeout(retry);
    for (const server of this.servers) server.close();
    this.admission.close();
  }
}

/** A host that waits for its disk has no kernel, and sends clients on to another host. */
export function greetWithoutKernel(link: ClientLink, config: ClusterConfig, self: HostInfo): void {
  const lockRules = rulesChecksum(config.locks, config.leaseMs);
  const idle = { sequencer: 0, term: 0, serving: false, busy: false, members: [], lockRules };
  link.send(statePacket({ version: CLIENT_PROTOCOL_VERSION, host: self.id, ...idle }));
}

/** Tells `idps status` why there is no kernel. */
export function answerWithoutKernel(link: ClientLink, packet: Buffer, why: string): void {
  if (packet[0] === ToKernel.ping) link.send(finishPacket(startPacket(ToClient.pong)));
  else if (packet[0] !== ToKernel.admin) link.close();
  else {
    const answer = startPacket(ToClient.admin).uint(new Reader(packet, 1).uint());
    link.send(finishPacket(answer.raw(failureResult("IO", "not-run", why))));
  }
}
