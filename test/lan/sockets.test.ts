import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { afterEach, describe, expect, it, vi } from "vitest";
import type { ClusterConfig, HostInfo, Mode } from "../../core/cluster.js";
import { MiB } from "../../core/limits.js";
import { silentLog } from "../../core/log.js";
import { Endpoint } from "../../lan/endpoint.js";
import { aesSuite } from "../../lan/frames/seal.js";
import { broadcastAddress } from "../../lan/sockets/interfaces.js";
import { openSockets, type SocketsOptions } from "../../lan/sockets/sockets.js";
import { CLUSTER_ID, numbered, same, TIMING } from "./harness.js";

const PORT = 21400;
const WAIT = { timeout: 5000, interval: 5 };
/** Set aside for documentation, so no interface has it. It is only ever bound, never sent to. */
const ABSENT = { ip: "203.0.113.77", port: PORT };

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

const at = (id: number, lan: number) => ({ ip: `127.0.${lan + 1}.${id}`, port: PORT });
const host = (id: number): HostInfo => ({ id, name: `h${id}`, addresses: [at(id, 0), at(id, 1)] });

async function open(mode: Mode, self: HostInfo, onDatagram: SocketsOptions["onDatagram"] = () => {}) {
  const config: ClusterConfig = {
    id: CLUSTER_ID,
    mode,
    durability: "memory",
    timing: TIMING,
    mtu: 1500,
    callLimitMs: 5000,
    objectMemoryMiB: 64,
    sessionMs: 5000,
    lans: [1, 2].map((lan) => ({ port: PORT + lan, group: `239.255.0.${lan}` })),
    hosts: [],
  };
  const logs: string[] = [];
  const write = (_: unknown, line: string) => void logs.push(line);
  const sockets = await openSockets({ config, self, log: { ...silentLog, info: write, warn: write }, onDatagram });
  cleanups.push(() => sockets.close());
  return { sockets, logs };
}

async function startHost(mode: Mode, id: number, key: Buffer) {
  const received: Buffer[] = [];
  const { sockets } = await open(mode, host(id), (index, datagram, source) => {
    lan.receive(performance.now(), index, datagram, source);
    lan.flush(performance.now());
  });
  const lan = new Endpoint({
    clusterId: CLUSTER_ID,
    self: host(id),
    boot: randomBytes(16),
    useGroups: mode !== "unicast",
    mtu: 1500,
    timing: TIMING,
    receiveBufferBytes: sockets.receiveBufferBytes,
    settings: {},
    suite: aesSuite(key, CLUSTER_ID),
    randomBytes,
    wire: sockets,
    log: silentLog,
    listener: {
      stamp: () => ({ position: 0, checksum: 0 }),
      noticesNeeded: () => 2,
      onBoot: () => {},
      onStamp: () => {},
      onMessage: (_from, message) => void received.push(message),
      onRefused: () => {},
      objection: () => undefined,
    },
  });
  lan.setPeers([1, 2, 3].map(host));
  const timer = setInterval(() => lan.flush(performance.now()), TIMING.tickMs);
  cleanups.push(() => clearInterval(timer));
  return { lan, received };
}

describe("sockets on loopback", () => {
  it.each(["unicast", "broadcast"] as const)("carry a cluster in %s mode", async (mode) => {
    const key = randomBytes(32);
    const [a, ...others] = [
      await startHost(mode, 1, key),
      await startHost(mode, 2, key),
      await startHost(mode, 3, key),
    ];
    await vi.waitFor(
      () => expect(a.lan.report().peers.flatMap(({ links }) => links)).toEqual(Array(4).fill("up")),
      WAIT,
    );
    const messages = [numbered(1, 10), numbered(2, MiB / 4), numbered(3, 10)];
    for (const message of messages) a.lan.broadcast(message);
    await vi.waitFor(() => expect(others.map(({ received }) => same(received, messages))).toEqual([true, true]), WAIT);
  });

  it("keeps each LAN's group traffic apart", async () => {
    const heard: string[] = [];
    const { sockets } = await open("broadcast", host(1));
    await open("broadcast", host(2), (lan, datagram, source) => heard.push(`${lan} ${datagram} ${source.ip}`));
    sockets.sendGroup(0, Buffer.from("a"));
    sockets.sendGroup(1, Buffer.from("b"));
    await vi.waitFor(() => expect(heard.sort()).toEqual(["0 a 127.0.1.1", "1 b 127.0.2.1"]), WAIT);
  });

  it("starts without one LAN's address, and survives bad sends", async () => {
    const heard: number[] = [];
    const { sockets, logs } = await open("unicast", { ...host(1), addresses: [at(1, 0), ABSENT] }, (lan) =>
      heard.push(lan),
    );
    expect(logs.join()).toMatch(/cannot open LAN b .* will keep trying/);
    sockets.send(1, at(1, 0), Buffer.alloc(1));
    sockets.send(0, { ...at(1, 0), port: 0 }, Buffer.alloc(1));
    sockets.send(0, at(1, 0), Buffer.alloc(70_000));
    sockets.send(0, at(1, 0), Buffer.alloc(1));
    await vi.waitFor(() => expect(heard).toEqual([0]), WAIT);
    await sockets.close();
    expect(() => sockets.send(0, at(1, 0), Buffer.alloc(1))).not.toThrow();
  });

  it("takes up a LAN that could not be opened at first", async () => {
    const blocker = createSocket("udp4");
    await new Promise<void>((resolve) => blocker.bind(PORT + 2, "127.255.255.255", resolve));
    const heard: number[] = [];
    const { sockets, logs } = await open("broadcast", host(1), (lan) => heard.push(lan)).finally(() => blocker.close());
    await vi.waitFor(() => expect(logs).toContain("LAN b is open"), WAIT);
    sockets.sendGroup(1, Buffer.alloc(1));
    await vi.waitFor(() => expect(heard).toEqual([1]), WAIT);
  });

  it.runIf(process.platform === "linux")("reads the granted buffer, and counts overflows", async () => {
    const { sockets, logs } = await open("unicast", host(1));
    expect(logs.some((line) => line.includes("rmem_max"))).toBe(sockets.receiveBufferBytes < 4 * MiB);
    expect(sockets.drops()).toBe(0);
    const datagram = Buffer.alloc(60_000);
    for (let bytes = 0; bytes < 2 * sockets.receiveBufferBytes; bytes += datagram.length) {
      sockets.send(0, at(1, 0), datagram);
    }
    expect(sockets.drops()).toBeGreaterThan(0);
  });

  it("says what to do about a port in use, or addresses of another machine", async () => {
    const refusal = (text: RegExp) => ({ code: "BAD_CONFIG", message: expect.stringMatching(text) });
    await open("unicast", host(1));
    const clash = { ...host(2), addresses: [at(2, 0), at(1, 1)] };
    await expect(open("unicast", clash)).rejects.toMatchObject(refusal(/21400 on 127.0.2.1 is in use/));
    const elsewhere = { ...host(2), addresses: [ABSENT, ABSENT] };
    await expect(open("unicast", elsewhere)).rejects.toMatchObject(refusal(/none of the addresses of h2/));
    // The failed attempts left nothing bound.
    await open("unicast", host(2));
  });
});

it("works out broadcast addresses", () => {
  const subnets = [
    { address: "10.0.0.1", netmask: "255.0.0.0" },
    { address: "10.77.1.1", netmask: "255.255.255.0" },
    { address: "192.168.4.9", netmask: "255.255.252.0" },
  ];
  const found = ["10.77.1.1", "192.168.5.1", "127.0.1.1", "172.16.0.1"].map((ip) => broadcastAddress(ip, subnets));
  expect(found).toEqual(["10.77.1.255", "192.168.7.255", "127.255.255.255", undefined]);
});
