// Opens a host's UDP sockets on each LAN, and opens them again when an interface comes back.
import { createSocket, type Socket, type SocketOptions } from "node:dgram";
import { setTimeout as sleep } from "node:timers/promises";
import { type Address, type ClusterConfig, type HostInfo, LAN_NAMES, type LanConfig } from "../../core/cluster.js";
import { IdpsError, messageOf } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { Log } from "../../core/log.js";
import { systemCode } from "../../core/text.js";
import type { Wire } from "../types.js";
import { activeSubnets, broadcastAddress, receiveDrops, type Subnet } from "./interfaces.js";

export const BUFFER_BYTES = 4 * MiB;
/** Node queues without limit what the system will not take yet. */
const MAX_QUEUED_SENDS = 1024;
const RETRY_MS = 500;
/** How often a host that has none of its addresses says so. */
const REMINDER_MS = 60_000;

export interface SocketsOptions {
  readonly config: ClusterConfig;
  readonly self: HostInfo;
  readonly log: Log;
  /** A host that has none of its addresses waits for one, until this aborts. Without it, it is refused. */
  readonly waitUntil?: AbortSignal;
  /** Never called before the promise of `openSockets` has settled. */
  onDatagram(lan: number, datagram: Buffer, source: Address): void;
}

export interface Sockets extends Wire {
  /** The smallest receive buffer that the system granted. */
  readonly receiveBufferBytes: number;
  /** The system's count of datagrams lost to full receive buffers, or 0 where it cannot be read. */
  drops(): number;
  close(): Promise<void>;
}

/** Addresses are always numeric. Answering at once spares each send a turn of the event loop. */
const lookup: SocketOptions["lookup"] = (ip, _options, answer) => answer(null, ip, 4);

function closeSocket(socket: Socket | undefined): Promise<void> {
  return new Promise((resolve) => (socket ? socket.close(resolve) : resolve()));
}

async function bind({ ip, port }: Address, reuseAddr: boolean): Promise<Socket> {
  const socket = createSocket({ type: "udp4", reuseAddr, lookup });
  try {
    await new Promise<void>((resolve, reject) => {
      // The listener stays, so that a later error is not an uncaught one. The probes show what it means.
      socket.on("error", reject).bind({ address: ip, port, exclusive: true }, resolve);
    });
  } catch (error) {
    socket.close();
    throw error;
  }
  // Linux grants what it can; other systems refuse a size that is too large.
  for (let bytes = BUFFER_BYTES; bytes >= MiB / 8; bytes /= 2) {
    try {
      socket.setRecvBufferSize(bytes);
      socket.setSendBufferSize(bytes);
      break;
    } catch {}
  }
  return socket;
}

/** The sockets of one LAN: one on the host's own address, which sends everything, and one that hears the group. */
class LanSockets {
  own: Socket | undefined;
  /** Why the LAN could not be opened, as long as it cannot. */
  failure: unknown;

  private group: Socket | undefined;
  private groupAddress: Address | undefined;
  /** The broadcast address that the interface gave at the last repair. Undefined while it is down. */
  private derived: string | undefined;
  /** The repairs since a frame went to the group, with nothing heard from the group since. */
  private deafRepairs: number | undefined;
  private earlierDrops = 0;

  constructor(
    private readonly options: SocketsOptions,
    private readonly index: number,
    private readonly lan: LanConfig,
    readonly address: Address,
    private readonly deliver: SocketsOptions["onDatagram"],
  ) {}

  /** Opens what is not open. */
  async repair(subnets: readonly Subnet[]): Promise<void> {
    const derived = broadcastAddress(this.address.ip, subnets);
    const hasChanged = derived !== this.derived;
    this.derived = derived;
    // An interface that was made anew has forgotten its memberships, and may have been too quick to be seen down.
    // What shows it is silence, since a socket that is in the group hears even this host's own frames.
    const isDeaf = this.deafRepairs !== undefined && ++this.deafRepairs > 1;
    try {
      this.own ??= this.listen(await bind(this.address, false));
      if (derived !== undefined && (hasChanged || isDeaf)) await this.closeGroup();
      // The system keeps the interface's number, not its address. Another kernel here may have kept the group alive.
      if (derived !== undefined && this.options.config.mode === "multicast")
        this.own.setMulticastInterface(this.address.ip);
      if (this.options.config.mode !== "unicast" && !this.group) await this.openGroup(this.own, derived);
      this.failure = undefined;
    } catch (error) {
      this.failure = error;
    }
  }

  send(to: Address | undefined, datagram: Buffer): void {
    if (!this.own || !to || this.own.getSendQueueCount() >= MAX_QUEUED_SENDS) return;
    try {
      this.own.send(datagram, to.port, to.ip);
    } catch {
      // To the layers above, a failed send is one more lost datagram.
    }
  }

  sendGroup(datagram: Buffer): void {
    if (this.group) this.deafRepairs ??= 0;
    this.send(this.groupAddress, datagram);
  }

  drops(): number {
    return this.earlierDrops + receiveDrops(this.groupAddress ? [this.address, this.groupAddress] : [this.address]);
  }

  async close(): Promise<void> {
    const { own } = this;
    this.own = undefined;
    await Promise.all([closeSocket(own), this.closeGroup()]);
  }

  private async openGroup(own: Socket, derivedBroadcast: string | undefined): Promise<void> {
    const multicast = this.options.config.mode === "multicast";
    const ip = multicast ? this.lan.group : (this.lan.broadcast ?? derivedBroadcast);
    if (ip === undefined) throw new Error("its interface is down");
    const address = { ip, port: this.lan.port };
    const group = await bind(address, true);
    try {
      if (multicast) {
        group.addMembership(ip, this.address.ip);
        own.setMulticastInterface(this.address.ip);
      } else own.setBroadcast(true);
    } catch (error) {
      group.close();
      throw error;
    }
    this.group = this.listen(group).on("message", () => {
      this.deafRepairs = undefined;
    });
    this.groupAddress = address;
  }

  private closeGroup(): Promise<void> {
    const { group, groupAddress } = this;
    if (groupAddress) this.earlierDrops += receiveDrops([groupAddress]);
    this.group = this.groupAddress = this.deafRepairs = undefined;
    return closeSocket(group);
  }

  private listen(socket: Socket): Socket {
    return socket.on("message", (datagram, { address, port }) =>
      this.deliver(this.index, datagram, { ip: address, port }),
    );
  }
}

function portError(self: HostInfo, lans: readonly LanSockets[]): IdpsError | undefined {
  const wrong = lans.find((lan) => !lan.own && systemCode(lan.failure) !== "EADDRNOTAVAIL");
  if (!wrong) return undefined;
  const where = `UDP port ${wrong.address.port} on ${wrong.address.ip}`;
  const message =
    systemCode(wrong.failure) === "EADDRINUSE"
      ? `${where} is in use. If ${self.name} is already running, stop it first; otherwise give it another port in the configuration`
      : `cannot open ${where} (${messageOf(wrong.failure)}). Check the addresses of ${self.name} in the configuration`;
  return new IdpsError("BAD_CONFIG", message, "not-run", { cause: wrong.failure });
}

function absence(self: HostInfo): string {
  const wanted = self.addresses.map(({ ip }) => ip).join(", ");
  const present = activeSubnets().flatMap(({ address }) => (address.startsWith("127.") ? [] : address));
  return (
    `none of the addresses of ${self.name} (${wanted}) is on this machine, which has ${present.join(", ") || "none yet"}. ` +
    "If its network is up, start it on its own machine, or correct them in the configuration"
  );
}

/** A LAN that cannot be opened yet is tried again in the background. */
export async function openSockets(options: SocketsOptions): Promise<Sockets> {
  const { config, self, log } = options;
  let open = false;
  const deliver: SocketsOptions["onDatagram"] = (lan, datagram, source) => {
    if (open) options.onDatagram(lan, datagram, source);
  };
  const lans = config.lans.map((lan, index) => {
    const address = self.addresses[index];
    if (!address) throw new IdpsError("BAD_CONFIG", `${self.name} needs an address on LAN ${LAN_NAMES[index]}`);
    return new LanSockets(options, index, lan, address, deliver);
  });

  const repairAll = async (): Promise<void> => {
    const subnets = activeSubnets();
    for (const lan of lans) await lan.repair(subnets);
  };
  const failing = new Set<LanSockets>();
  const logChanges = (): void => {
    for (const [index, each] of lans.entries()) {
      const lan = LAN_NAMES[index];
      if (each.failure === undefined) {
        if (failing.delete(each)) log.info({ lan }, `LAN ${lan} is open`);
      } else if (!failing.has(each)) {
        failing.add(each);
        log.warn(
          { lan },
          `cannot open LAN ${lan} at ${each.address.ip} (${messageOf(each.failure)}); will keep trying`,
        );
      }
    }
  };

  const { waitUntil } = options;
  let remindMs = 0;
  while (!waitUntil?.aborted) {
    await repairAll();
    const hasAddress = lans.some((lan) => lan.own);
    const error =
      portError(self, lans) ?? (hasAddress || waitUntil ? undefined : new IdpsError("BAD_CONFIG", absence(self)));
    if (error) {
      await Promise.all(lans.map((lan) => lan.close()));
      throw error;
    }
    if (hasAddress) break;
    if (performance.now() >= remindMs) {
      log.error({}, `waiting for an address: ${absence(self)}`);
      remindMs = performance.now() + REMINDER_MS;
    }
    await sleep(RETRY_MS);
  }
  logChanges();

  const receiveBufferBytes = Math.min(...lans.map(({ own }) => own?.getRecvBufferSize() ?? Infinity));
  if (receiveBufferBytes < BUFFER_BYTES) {
    log.warn(
      { grantedBytes: receiveBufferBytes, askedBytes: BUFFER_BYTES },
      `the system granted a receive buffer of ${receiveBufferBytes} bytes, not ${BUFFER_BYTES}; peers will send more slowly. On Linux, raise net.core.rmem_max`,
    );
  }

  let repairing = Promise.resolve();
  const timer = setInterval(() => {
    repairing = repairing.then(repairAll).then(logChanges);
  }, RETRY_MS).unref();
  open = true;
  return {
    receiveBufferBytes,
    send: (lan, to, datagram) => lans[lan]?.send(to, datagram),
    sendGroup: (lan, datagram) => lans[lan]?.sendGroup(datagram),
    drops: () => lans.reduce((sum, lan) => sum + lan.drops(), 0),
    async close() {
      open = false;
      clearInterval(timer);
      await repairing;
      await Promise.all(lans.map((lan) => lan.close()));
    },
  };
}
