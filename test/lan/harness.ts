import { type Address, type HostInfo, TIMINGS } from "../../core/cluster.js";
import { MiB } from "../../core/limits.js";
import { Random } from "../../core/random.js";
import { Endpoint } from "../../lan/endpoint.js";
import { HEADER_BYTES, SEAL_BYTES } from "../../lan/frames/header.js";
import { type FrameSection, readBody } from "../../lan/frames/sections.js";
import type { EndpointOptions, LinkState, PeerRefusal } from "../../lan/types.js";
import { plainSuite, SimNetwork, type SimWire } from "../../sim/world/network.js";
import { Scheduler } from "../../sim/world/scheduler.js";

export const CLUSTER_ID = "0123456789abcdef";
/** The times in these tests are counted in rounds of 50 ms. */
export const TIMING = { ...TIMINGS.fast, probeMs: 50, downMs: 400 };

export interface Sent {
  readonly lan: number;
  readonly to: Address | "group";
  readonly datagram: Buffer;
}

interface HostOptions extends Partial<EndpointOptions> {
  /** Where it is plugged in, if not where it claims to be. */
  readonly at?: HostInfo;
}

/** An endpoint, driven as a kernel drives it, with a record of all that it tells its listener. */
export class TestHost {
  readonly lan: Endpoint;
  readonly options: EndpointOptions;
  readonly received: { from: number; message: Buffer }[] = [];
  readonly boots: string[] = [];
  readonly refusals: (PeerRefusal & { by: string })[] = [];
  readonly logs: string[] = [];
  readonly stamps = new Map<number, [number, number]>();
  readonly objections = new Map<number, string>();
  stamp = { position: 0, checksum: 0 };
  frozen = false;
  onMessage: ((from: number, message: Buffer) => void) | undefined;

  private readonly wire: SimWire;
  private recording: Sent[] | undefined;
  private stopped = false;
  private flushPlanned = false;

  constructor(
    private readonly world: World,
    readonly info: HostInfo,
    overrides: HostOptions,
  ) {
    this.wire = world.network.attach(overrides.at ?? info, (lan, datagram, source) =>
      this.inject(lan, datagram, source),
    );
    const write = (_: unknown, line: string) => void this.logs.push(line);
    this.options = {
      clusterId: CLUSTER_ID,
      self: info,
      boot: world.random.bytes(16),
      useGroups: true,
      mtu: 1500,
      timing: TIMING,
      receiveBufferBytes: 4 * MiB,
      settings: { durability: "disk" },
      suite: plainSuite(overrides.clusterId ?? CLUSTER_ID),
      randomBytes: (length) => world.random.bytes(length),
      wire: {
        send: (lan, to, datagram) => {
          this.recording?.push({ lan, to, datagram });
          this.wire.send(lan, to, datagram);
        },
        sendGroup: (lan, datagram) => {
          this.recording?.push({ lan, to: "group", datagram });
          this.wire.sendGroup(lan, datagram);
        },
      },
      listener: {
        stamp: () => this.stamp,
        noticesNeeded: () => 2,
        onBoot: (host) => void this.boots.push(host.name),
        onStamp: (from, position, checksum) => void this.stamps.set(from, [position, checksum]),
        onMessage: (from, message) => {
          this.received.push({ from, message });
          this.onMessage?.(from, message);
        },
        onRefused: (from, refusal) => void this.refusals.push({ ...refusal, by: from.name }),
        objection: (id) => this.objections.get(id),
      },
      log: { debug: write, info: write, warn: write, error: write },
      ...overrides,
    };
    this.lan = new Endpoint(this.options);
    this.lan.setPeers(world.infos);
    const tick = () => {
      this.flush();
      if (!this.stopped) world.scheduler.after(TIMING.tickMs, tick);
    };
    world.scheduler.after(0, tick);
  }

  inject(lan: number, datagram: Buffer, source: Address = { ip: "192.0.2.1", port: 9 }): void {
    if (this.frozen) return;
    this.lan.receive(this.world.scheduler.nowMs, lan, datagram, source);
    this.planFlush();
  }

  flush(): boolean {
    const more = !this.frozen && !this.stopped && this.lan.flush(this.world.scheduler.nowMs);
    if (more) this.planFlush();
    return more;
  }

  stop(): void {
    this.stopped = true;
    this.wire.detach();
  }

  /** A list that fills with every datagram sent from now on. */
  record(): Sent[] {
    this.recording = [];
    return this.recording;
  }

  count(name: string): number {
    const value = this.lan.report().counters[name];
    if (value === undefined) throw new Error(`no counter ${name}`);
    return value;
  }

  from(id: number): Buffer[] {
    return this.received.filter(({ from }) => from === id).map(({ message }) => message);
  }

  links(id: number): LinkState[] | undefined {
    return this.lan.report().peers.find((peer) => peer.id === id)?.links;
  }

  left(): boolean[] {
    return this.lan.report().lans.map(({ left }) => left);
  }

  logged(pattern: RegExp): string[] {
    return this.logs.filter((line) => pattern.test(line));
  }

  private planFlush(): void {
    if (this.flushPlanned) return;
    this.flushPlanned = true;
    this.world.scheduler.after(0.02, () => {
      this.flushPlanned = false;
      this.flush();
    });
  }
}

interface WorldOptions {
  readonly seed?: number;
  readonly hosts?: number;
  readonly lans?: number;
  readonly each?: Partial<EndpointOptions>;
}

export class World {
  readonly scheduler = new Scheduler();
  readonly random: Random;
  readonly network: SimNetwork;
  readonly infos: HostInfo[];

  constructor(private readonly options: WorldOptions = {}) {
    this.random = new Random(options.seed ?? 1);
    this.network = new SimNetwork(this.scheduler, this.random, options.lans ?? 2);
    this.infos = Array.from({ length: options.hosts ?? 3 }, (_, index) => this.info(index + 1));
  }

  info(id: number, machine = id): HostInfo {
    const addresses = Array.from({ length: this.network.lanCount }, (_, lan) => ({
      ip: `10.0.${lan}.${machine}`,
      port: 7000,
    }));
    return { id, name: `h${id}`, addresses };
  }

  start(id: number, overrides: HostOptions = {}): TestHost {
    return new TestHost(this, this.info(id), { ...this.options.each, ...overrides });
  }

  run(durationMs: number): void {
    this.scheduler.runUntil(this.scheduler.nowMs + durationMs);
  }

  /** How long it took. Throws if it takes longer than the limit. */
  until(done: () => boolean, limitMs: number): number {
    const startMs = this.scheduler.nowMs;
    while (!done()) {
      if (this.scheduler.nowMs - startMs >= limitMs) throw new Error(`not within ${limitMs} ms: ${done}`);
      this.run(1);
    }
    return this.scheduler.nowMs - startMs;
  }
}

/** Three hosts that have met and probed each other. */
export function trio(options: WorldOptions = {}) {
  const world = new World(options);
  const hosts = [world.start(1), world.start(2), world.start(3)] as const;
  world.run(200);
  return { world, network: world.network, hosts, a: hosts[0], b: hosts[1], c: hosts[2] };
}

export function allMet(hosts: readonly TestHost[]): boolean {
  return hosts.every((host) => hosts.every((other) => other === host || host.lan.isAlive(other.info.id)));
}

/** A message whose bytes all follow from its number. */
export function numbered(number: number, bytes: number): Buffer {
  return Buffer.alloc(bytes, `${number},`);
}

/** As `toEqual` on lists of Buffers, which is far too slow for large ones. */
export function same(actual: readonly Buffer[], expected: readonly Buffer[]): boolean {
  return actual.length === expected.length && actual.every((message, at) => expected[at]?.equals(message));
}

/** Only for frames of the plain suite. */
export function sectionsOf({ datagram }: Sent): FrameSection["type"][] {
  return readBody(datagram.subarray(HEADER_BYTES, -SEAL_BYTES)).sections.map(({ type }) => type);
}

export function carrying(sent: readonly Sent[], type: FrameSection["type"]): Sent[] {
  return sent.filter((each) => sectionsOf(each).includes(type));
}

export function frameCount(sent: readonly Sent[]): number {
  return new Set(sent.map(({ datagram }) => datagram)).size;
}
