// Picks the kernel and LAN to use. It keeps links ready to several, so that moving to another costs no handshake.
import { Reader } from "../../core/bytes.js";
import { type Address, type HostInfo, readHost, type Timing } from "../../core/cluster.js";
import { IdpsError } from "../../core/errors.js";
import { KiB, SLOW_BYTES_A_MS } from "../../core/limits.js";
import {
  CLIENT_PROTOCOL_VERSION,
  finishPacket,
  type KernelState,
  readState,
  startPacket,
  ToClient,
  ToKernel,
} from "../../protocol/packets.js";
import { AddressBook, type AddressSource, isSameAddress } from "./address-book.js";
import type { Dial, Pipe } from "./dial.js";

/** Standby connections go to this many hosts, besides the sequencer and the preferred one. */
const STANDBY_HOSTS = 7;
const REDIAL_MS = { first: 25, last: 400 };
/** After a kernel has said that it is full, and on top of that while another serves. Each try costs it a handshake. */
const FULL_REDIAL_MS = { least: 2000, more: 13_000 };
/** A connection that says nothing for this long, though asked, is made anew. */
const GIVE_UP_MS = 5000;
/** Sooner if others answer: after a cut, a new connection is quicker than waiting for TCP to try the old one again. */
const GIVE_UP_SUSPECT_MS = 1000;
const REPING_MS = 50;
/** With more than this unanswered, a shorter way into the log is not worth sending it all again. */
const HEAVY_BYTES = 256 * KiB;

export class PooledLink {
  pipe: Pipe | undefined;
  state: KernelState | undefined;
  error: IdpsError | undefined;
  heardMs = 0;
  /** When it was dialled or pinged, if it has said nothing since. */
  askedMs: number | undefined;
  pingedMs = 0;
  /** Others answered when it did not. */
  suspect = false;
  dialMs = 0;
  redialMs = REDIAL_MS.first;
  /** Where it is dialled, and where its host last answered. */
  address: Address | undefined;
  answeredAt: Address | undefined;
  /** Its connection was made before the keys changed. */
  hasOldKey = false;
  /** Its kernel had no room for the last connection. */
  isFull = false;

  constructor(
    readonly host: HostInfo,
    readonly lan: number,
  ) {}

  send(packet: Buffer): void {
    this.pipe?.send(packet);
  }
}

interface PoolOptions {
  readonly hosts: readonly HostInfo[];
  readonly preferred: HostInfo | undefined;
  readonly timing: Timing;
  readonly dial: Dial;
  nowMs(): number;
  unansweredBytes(): number;
  onPacket(link: PooledLink, type: number, reader: Reader): void;
  wake(): void;
}

export class LinkPool {
  all: PooledLink[] = [];
  active: PooledLink | undefined;
  private hosts: readonly HostInfo[] = [];
  private readonly kept = new Set<number>();
  private readonly book = new AddressBook();
  private sequencer = 0;
  private term = 0;
  private roundTripMs = 0;
  private changed = false;

  constructor(private readonly options: PoolOptions) {
    this.book.note("file", options.hosts);
    this.chooseHosts(options.hosts, 0);
  }

  /** The cluster's file has been read again. */
  relist(hosts: readonly HostInfo[]): void {
    this.learn("file", hosts);
    // A kernel that serves knows the members better, and says when they change.
    if (!this.active) this.chooseHosts([...this.hosts, ...hosts.filter(({ id }) => !this.hostIds.includes(id))]);
  }

  /** The connections are made anew, so that the kernels see who is ready to do without the old key. */
  onNewKeys(): void {
    for (const link of this.all) link.hasOldKey = link.pipe !== undefined;
  }

  private learn(source: AddressSource, hosts: readonly HostInfo[]): void {
    const before = this.all.map(({ host, lan }) => this.book.from(source, host.id, lan));
    this.book.note(source, hosts);
    for (const [index, link] of this.all.entries()) {
      const address = this.book.from(source, link.host.id, link.lan);
      if (isSameAddress(address, before[index]) || isSameAddress(address, link.address)) continue;
      // A host that has moved leaves a connection that looks sound, until somebody waits for it in vain.
      const hasMoved = source === "kernels" && before[index] !== undefined;
      // The kernels' first word does not stop a first dial: the file's address may be the only one in reach from here.
      if (hasMoved || (!link.state && (source === "file" || link.error))) this.redial(link, address);
    }
  }

  private redial(link: PooledLink, address: Address | undefined): void {
    this.hangUp(link);
    Object.assign(link, { address, dialMs: 0 });
    this.change();
  }

  /** One at a time, and not while a key is refused, so that a wrong file costs one connection and not all. */
  private rekeyOne(): void {
    const link = this.all.find(({ hasOldKey }) => hasOldKey);
    if (!link) return;
    const isUnsettled = ({ pipe, state, error }: PooledLink): boolean =>
      error ? error.code === "BAD_KEY" : !!pipe && !state;
    if (!this.all.some(isUnsettled)) this.redial(link, link.address);
  }

  get hostIds(): number[] {
    return this.hosts.map(({ id }) => id);
  }

  /** Stays connected to this host too. */
  keep(id: number): void {
    if (this.kept.size < this.kept.add(id).size) this.chooseHosts();
  }

  private chooseHosts(hosts = this.hosts, sequencer = this.sequencer): void {
    const { preferred } = this.options;
    this.hosts = hosts;
    this.sequencer = sequencer;
    let room = STANDBY_HOSTS;
    // A host that cannot be reached is still dialled, but takes up no room.
    const isLost = (id: number): boolean => {
      const links = this.all.filter((link) => link.host.id === id);
      return links.length > 0 && links.every(({ error }) => error);
    };
    const wanted = hosts.filter(
      ({ id }) =>
        (room > 0 && (isLost(id) || room-- > 0)) || id === sequencer || id === preferred?.id || this.kept.has(id),
    );
    for (const link of this.all) if (!wanted.some(({ id }) => id === link.host.id)) this.hangUp(link);
    this.all = wanted.flatMap((host) => {
      const known = this.all.filter((link) => link.host.id === host.id);
      return known.length > 0 ? known : host.addresses.map((_, lan) => new PooledLink(host, lan));
    });
  }

  private dial(link: PooledLink, nowMs: number): void {
    const address = link.address ?? this.nextAddress(link);
    if (!address) return;
    Object.assign(link, { address, askedMs: nowMs });
    link.pipe = this.options.dial(address, link.lan, {
      onActivity: () => this.hear(link),
      onPacket: (packet) => this.onPacket(link, packet),
      onClose: (error) => this.lose(link, error),
    });
  }

  private nextAddress({ host, lan, address, answeredAt }: PooledLink): Address | undefined {
    return this.book.next(host.id, lan, address, answeredAt ?? host.addresses[lan]);
  }

  private hear(link: PooledLink): void {
    link.heardMs = this.options.nowMs();
    link.askedMs = undefined;
    if (!link.suspect) return;
    link.suspect = false;
    this.change();
  }

  private onPacket(link: PooledLink, packet: Buffer): void {
    const reader = new Reader(packet);
    const type = reader.u8();
    if (type === ToClient.full) {
      const why = "it has no room for more clients. Close some, or raise its limit on open files";
      this.lose(link, new IdpsError("UNAVAILABLE", why), FULL_REDIAL_MS.least);
      link.isFull = true;
    } else if (type === ToClient.addresses) {
      const hosts = reader.list(() => readHost(reader));
      this.learn("kernels", hosts);
    } else if (type === ToClient.state) this.onState(link, reader);
    else this.options.onPacket(link, type, reader);
  }

  private onState(link: PooledLink, reader: Reader): void {
    const version = reader.uint();
    if (version !== CLIENT_PROTOCOL_VERSION) {
      const versions = `${link.host.name} speaks client protocol ${version}, and this client ${CLIENT_PROTOCOL_VERSION}`;
      this.lose(link, new IdpsError("REFUSED", `${versions}. Use the same release of idps on both.`));
      return;
    }
    const state = readState(reader, version);
    if (state.host !== link.host.id) {
      this.lose(link, new IdpsError("UNAVAILABLE", "another host's kernel answers at its address"));
      return;
    }
    Object.assign(link, { state, answeredAt: link.address, error: undefined, redialMs: REDIAL_MS.first });
    if (state.serving && state.term >= this.term) this.chooseHosts(state.members, state.sequencer);
    if (state.serving) this.term = Math.max(this.term, state.term);
    this.change();
  }

  private hangUp(link: PooledLink): void {
    link.pipe?.close();
    Object.assign(link, { pipe: undefined, state: undefined, askedMs: undefined, suspect: false, hasOldKey: false });
    link.isFull = false;
    if (this.active === link) this.active = undefined;
  }

  private lose(link: PooledLink, error: IdpsError, waitMs = link.redialMs): void {
    if (!link.state) link.address = this.nextAddress(link);
    this.hangUp(link);
    link.error = error;
    link.dialMs = this.options.nowMs() + waitMs;
    link.redialMs = Math.min(link.redialMs * 2, REDIAL_MS.last);
    this.chooseHosts();
    this.change();
  }

  private change(): void {
    this.changed = true;
    this.options.wake();
  }

  /** 0 for a link that cannot be used. The sequencer's is the shortest way into the log. */
  private rank({ state, suspect, host }: PooledLink): number {
    if (!state?.serving) return 0;
    if (suspect) return 1;
    if (state.term < this.term) return 2;
    if (host.id === this.options.preferred?.id) return 5;
    return state.sequencer === state.host ? 4 : 3;
  }

  /** Picks the link to use, and stays with the one in use unless another is better. */
  choose(): PooledLink | undefined {
    if (!this.changed) return this.active;
    if (this.active && this.rank(this.active) > 1 && this.options.unansweredBytes() > HEAVY_BYTES) return this.active;
    this.changed = false;
    let best = this.active && this.rank(this.active) > 0 ? this.active : undefined;
    for (const link of this.all) if (this.rank(link) > (best ? this.rank(best) : 0)) best = link;
    this.active = best;
    return best;
  }

  /** `waitingSinceMs` is set while an answer is owed. Only then is silence a sign of anything. */
  tick(nowMs: number, waitingSinceMs: number | undefined): void {
    this.rekeyOne();
    for (const link of this.all) {
      const dialMs = link.dialMs + (link.isFull && this.active ? FULL_REDIAL_MS.more : 0);
      const giveUpMs = (link.suspect ? GIVE_UP_SUSPECT_MS : GIVE_UP_MS) + this.allowanceMs(link);
      if (!link.pipe && nowMs >= dialMs) this.dial(link, nowMs);
      else if (link.askedMs !== undefined && nowMs - link.askedMs > giveUpMs) {
        this.lose(link, new IdpsError("UNAVAILABLE", `${link.host.name} does not answer`));
      } else if (link.suspect && nowMs - link.pingedMs > REPING_MS) this.ping(link, nowMs);
    }
    const { active } = this;
    if (!active) return;
    const { timing } = this.options;
    if (active.askedMs !== undefined) {
      // The other hosts are only troubled once this one has had time to answer on either LAN.
      if (nowMs - active.askedMs > timing.heartbeatMs) this.pingStandbys(active.askedMs, nowMs);
      this.judge(active, active.askedMs, nowMs);
    } else if (
      waitingSinceMs !== undefined &&
      nowMs - Math.max(active.heardMs, waitingSinceMs) >= Math.max(timing.tickMs, this.slackMs)
    ) {
      this.pingActive(nowMs);
    }
  }

  /** How long the next tick can wait while an answer is owed. */
  get restMs(): number {
    const { tickMs } = this.options.timing;
    return this.active && this.active.askedMs === undefined
      ? Math.min(Math.max(tickMs, this.slackMs), 4 * tickMs)
      : tickMs / 2;
  }

  noteRoundTrip(tookMs: number): void {
    this.roundTripMs += (Math.min(tookMs, 4 * this.options.timing.electionMs) - this.roundTripMs) / 8;
  }

  /** What a busy cluster is allowed on top of the usual waits, so that slowness alone makes no client move. */
  get slackMs(): number {
    return 2 * this.roundTripMs;
  }

  pingActive(nowMs: number): void {
    for (const link of this.all) {
      if (link.host === this.active?.host && link.state && link.askedMs === undefined) this.ping(link, nowMs);
    }
  }

  private pingStandbys(sinceMs: number, nowMs: number): void {
    for (const link of this.all)
      if (link.state && link.askedMs === undefined && link.heardMs < sinceMs) this.ping(link, nowMs);
  }

  private ping(link: PooledLink, nowMs: number): void {
    link.askedMs ??= nowMs;
    link.pingedMs = nowMs;
    link.pipe?.send(finishPacket(startPacket(ToKernel.ping, 8)));
  }

  /** A ping waits behind what was sent before it, and then behind the kernel's work on that. */
  private allowanceMs(link: PooledLink): number {
    return link === this.active ? this.options.unansweredBytes() / SLOW_BYTES_A_MS : 0;
  }

  /** A link is judged against those that did answer, so a client that was itself stalled blames none. */
  private judge(active: PooledLink, askedMs: number, nowMs: number): void {
    const { timing } = this.options;
    const allowanceMs = this.allowanceMs(active);
    // Its own kernel answers on the other LAN, so the fault is the cable's. A slow kernel is given longer.
    const patienceMs = (link: PooledLink): number =>
      link.host.id === active.host.id ? timing.tickMs / 2 + this.slackMs / 2 : timing.electionMs / 2 + 4 * this.slackMs;
    const outdone = this.all.some(
      (link) => link.state && link.heardMs >= askedMs && nowMs - link.heardMs >= patienceMs(link) + allowanceMs,
    );
    if (!outdone) return;
    for (const link of this.all) {
      if (link.suspect || link.askedMs === undefined || link.askedMs > askedMs) continue;
      link.suspect = true;
      this.change();
    }
  }

  /** Why no kernel can be used, in a sentence. */
  explain(): string {
    const byHost = new Map<string, string>();
    for (const { host, state, error } of this.all) {
      if (state) byHost.set(host.name, state.sequencer ? "is catching up" : "has no quorum");
      else if (!byHost.has(host.name)) byHost.set(host.name, `cannot be reached${error ? ` (${error.message})` : ""}`);
    }
    return [...byHost].map(([name, why]) => `${name} ${why}`).join("; ");
  }

  close(): void {
    for (const link of this.all) this.hangUp(link);
    this.all = [];
  }
}
