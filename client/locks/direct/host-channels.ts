// A channel to each host for quorum and ring locks, on whichever LAN works. Messages may be lost, but keep their order.
import { type Reader, Writer } from "../../../core/bytes.js";
import type { Timing } from "../../../core/cluster.js";
import { Direct, readStatus, type Status } from "../../../locks/direct.js";
import { finishPacket, startPacket, ToKernel } from "../../../protocol/packets.js";
import type { LinkPool, PooledLink } from "../../transport/link-pool.js";

/** A host that is waited for is asked after this much silence, and less often as the wait goes on. */
const ASK_MS = { soonest: 20, latest: 250 };

class Channel {
  /** The connection in use, with its pipe: a new pipe may have missed messages. */
  link: PooledLink | undefined;
  pipe: unknown;
  status: Status | undefined;
  boot = 0;
  number = 0;
  heardMs = -Infinity;
  /** When the first message since it was last heard was sent, or else an earlier one. */
  sentMs = -Infinity;
  /** Since when it has been asked in vain, and when it last was. */
  silentSinceMs: number | undefined;
  askedMs = -Infinity;
  isDown = false;

  constructor(readonly host: number) {}
}

interface ChannelOptions {
  readonly links: LinkPool;
  readonly timing: Timing;
  /** The checksum of this client's rules for locks. */
  readonly rules: number;
  readonly id: number;
  readonly label: string;
  nowMs(): number;
  onStatus(status: Status): void;
  /** A host has come or gone. */
  onChange(): void;
  /** Messages to or from the host may have been lost. */
  onGap(host: number): void;
  onMessage(host: number, kind: number, r: Reader): void;
}

export class HostChannels {
  private readonly channels = new Map<number, Channel>();
  private sent = 0;

  constructor(private readonly options: ChannelOptions) {}

  private channel(host: number): Channel {
    const known = this.channels.get(host);
    if (known) return known;
    const channel = new Channel(host);
    this.channels.set(host, channel);
    this.options.links.keep(host);
    this.ask(channel);
    return channel;
  }

  /** Undefined while the host does not answer, or has yet to. Asking makes sure that it will be known. */
  statusOf(host: number): Status | undefined {
    const channel = this.channel(host);
    return channel.isDown ? undefined : channel.status;
  }

  greet(host: number): void {
    if (this.channels.has(host)) this.ask(this.channel(host));
    else this.channel(host);
  }

  send(host: number, message: Writer): void {
    const channel = this.channel(host);
    if (channel.sentMs <= channel.heardMs) channel.sentMs = this.options.nowMs();
    channel.link?.send(this.packet(message.finish()));
  }

  private packet(message: Buffer): Buffer {
    const w = startPacket(ToKernel.direct, message.length + 32).uint(this.options.id);
    return finishPacket(w.uint(++this.sent).raw(message));
  }

  private ask(channel: Channel): void {
    const { links, nowMs, label } = this.options;
    channel.askedMs = nowMs();
    channel.silentSinceMs ??= channel.askedMs;
    for (const link of links.all) {
      if (link.host.id !== channel.host || !link.state) continue;
      // A connection that never answers this is then made anew.
      link.askedMs ??= channel.askedMs;
      link.send(this.packet(new Writer().u8(Direct.hello).string(label).finish()));
    }
  }

  receive(link: PooledLink, r: Reader): void {
    const { options } = this;
    // A host may come back with other sharers or another lease in the middle of a request. Its word is then worthless.
    if (link.state?.lockRules !== options.rules) return;
    const channel = this.channel(link.host.id);
    const [boot, number, kind] = [r.uint(), r.uint(), r.u8()];
    const isRestarted = boot !== channel.boot;
    const wasDown = channel.isDown;
    if (isRestarted) Object.assign(channel, { boot, number: 0 });
    const isStale = channel.link?.askedMs !== undefined && options.nowMs() - channel.link.askedMs >= ASK_MS.soonest;
    const moves = isRestarted || isStale || channel.link?.pipe === undefined || channel.link.pipe !== channel.pipe;
    if (moves) Object.assign(channel, { link, pipe: link.pipe });
    // An answer on the other LAN says nothing of the one in use.
    if (link === channel.link)
      Object.assign(channel, { heardMs: options.nowMs(), silentSinceMs: undefined, isDown: false });
    if (kind === Direct.status) {
      const [old, status] = [channel.status, readStatus(r)];
      channel.status = status;
      options.onStatus(status);
      // Before the change, or what is first sent because of it would be repeated at once.
      if (moves) options.onGap(channel.host);
      if (wasDown !== channel.isDown || old?.isController !== status.isController || old.epoch !== status.epoch)
        options.onChange();
      return;
    }
    if (number > channel.number) {
      channel.number = number;
      if (wasDown !== channel.isDown) options.onChange();
      options.onMessage(channel.host, kind, r);
    }
    if (moves) options.onGap(channel.host);
  }

  /** Watches the hosts that are `awaited`, and looks for those that are lost. Gives those that are silent. */
  tick(awaited: ReadonlySet<number>): number[] {
    const { links, timing, onChange } = this.options;
    const nowMs = this.options.nowMs();
    const silent: number[] = [];
    for (const channel of this.channels.values()) {
      const isCut = channel.link !== undefined && channel.link.pipe !== channel.pipe;
      const patienceMs = Math.min(Math.max(ASK_MS.soonest, channel.heardMs - channel.sentMs || 0), ASK_MS.latest);
      const isQuiet = awaited.has(channel.host) && nowMs - Math.max(channel.heardMs, channel.sentMs) >= patienceMs;
      const isDoubted = channel.silentSinceMs !== undefined || isCut;
      // A host says only once that it gives permissions again, and that may be lost.
      const isResting = channel.status?.isController === false;
      const isUrgent = (isQuiet || isDoubted) && !channel.isDown;
      const restMs = isUrgent ? ASK_MS.soonest : ASK_MS.latest / 2;
      if ((isQuiet || isDoubted || isResting) && nowMs - channel.askedMs >= restMs) this.ask(channel);
      const isUnreachable = !links.all.some(({ host, state }) => host.id === channel.host && state);
      const isDown =
        channel.silentSinceMs !== undefined && (isUnreachable || nowMs - channel.silentSinceMs > timing.downMs / 2);
      if (isDown && !channel.isDown) {
        channel.isDown = true;
        onChange();
      }
      if (channel.isDown && awaited.has(channel.host)) silent.push(channel.host);
    }
    return silent;
  }
}
