import { type Reader, Writer } from "../../core/bytes.js";
import type { Timing } from "../../core/cluster.js";
import { Direct, readStatus, type Status } from "../../locks/direct.js";
import { finishPacket, startPacket, ToKernel } from "../../protocol/packets.js";
import type { Link, Links } from "../links.js";

/** A host that is waited for is asked after this much silence, and less often as the wait goes on. */
const ASK_MS = { soonest: 20, latest: 250 };

interface Line {
  readonly host: number;
  /** The connection in use, with its pipe: a new pipe may have missed messages. */
  link: Link | undefined;
  pipe: unknown;
  status: Status | undefined;
  boot: number;
  number: number;
  heardMs: number;
  /** When the first message since it was last heard was sent, or else an earlier one. */
  sentMs: number;
  /** Since when it has been asked in vain, and when it last was. */
  silentSinceMs: number | undefined;
  askedMs: number;
  isDown: boolean;
}

export interface LinesOptions {
  readonly links: Links;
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

/** A client's own way to each host, on whichever LAN works. Messages may be lost, but keep their order. */
export class Lines {
  private readonly lines = new Map<number, Line>();
  private sent = 0;

  constructor(private readonly options: LinesOptions) {}

  private line(host: number): Line {
    const known = this.lines.get(host);
    if (known) return known;
    const line = {
      host,
      link: undefined,
      pipe: undefined,
      status: undefined,
      boot: 0,
      number: 0,
      heardMs: -Infinity,
      sentMs: -Infinity,
      silentSinceMs: undefined,
      askedMs: -Infinity,
      isDown: false,
    };
    this.lines.set(host, line);
    this.options.links.keep(host);
    this.ask(line);
    return line;
  }

  /** Undefined while the host does not answer, or has yet to. Asking makes sure that it will be known. */
  statusOf(host: number): Status | undefined {
    const line = this.line(host);
    return line.isDown ? undefined : line.status;
  }

  greet(host: number): void {
    if (this.lines.has(host)) this.ask(this.line(host));
    else this.line(host);
  }

  send(host: number, message: Writer): void {
    const line = this.line(host);
    if (line.sentMs <= line.heardMs) line.sentMs = this.options.nowMs();
    line.link?.send(this.packet(message.finish()));
  }

  private packet(message: Buffer): Buffer {
    return finishPacket(
      startPacket(ToKernel.direct, message.length + 32)
        .uint(this.options.id)
        .uint(++this.sent)
        .raw(message),
    );
  }

  private ask(line: Line): void {
    const { links, nowMs, label } = this.options;
    line.askedMs = nowMs();
    line.silentSinceMs ??= line.askedMs;
    for (const link of links.all) {
      if (link.host.id !== line.host || !link.state) continue;
      // A connection that never answers this is then made anew.
      link.askedMs ??= line.askedMs;
      link.send(this.packet(new Writer().u8(Direct.hello).string(label).finish()));
    }
  }

  receive(link: Link, r: Reader): void {
    const { options } = this;
    // A host may come back with other sharers or another lease in the middle of a request. Its word is then worthless.
    if (link.state?.lockRules !== options.rules) return;
    const line = this.line(link.host.id);
    const [boot, number, kind] = [r.uint(), r.uint(), r.u8()];
    const isRestarted = boot !== line.boot;
    const wasDown = line.isDown;
    if (isRestarted) Object.assign(line, { boot, number: 0 });
    const isStale = line.link?.askedMs !== undefined && options.nowMs() - line.link.askedMs >= ASK_MS.soonest;
    const moves = isRestarted || isStale || line.link?.pipe === undefined || line.link.pipe !== line.pipe;
    if (moves) Object.assign(line, { link, pipe: link.pipe });
    // An answer on the other LAN says nothing of the one in use.
    if (link === line.link) Object.assign(line, { heardMs: options.nowMs(), silentSinceMs: undefined, isDown: false });
    if (kind === Direct.status) {
      const [old, status] = [line.status, readStatus(r)];
      line.status = status;
      options.onStatus(status);
      // Before the change, or what is first sent because of it would be repeated at once.
      if (moves) options.onGap(line.host);
      if (wasDown !== line.isDown || old?.isController !== status.isController || old.epoch !== status.epoch)
        options.onChange();
      return;
    }
    if (number > line.number) {
      line.number = number;
      if (wasDown !== line.isDown) options.onChange();
      options.onMessage(line.host, kind, r);
    }
    if (moves) options.onGap(line.host);
  }

  /** Watches the hosts that are `awaited`, and looks for those that are lost. Gives those that are silent. */
  tick(awaited: ReadonlySet<number>): number[] {
    const { timing, onChange } = this.options;
    const nowMs = this.options.nowMs();
    const silent: number[] = [];
    for (const line of this.lines.values()) {
      const isCut = line.link !== undefined && line.link.pipe !== line.pipe;
      const patienceMs = Math.min(Math.max(ASK_MS.soonest, line.heardMs - line.sentMs || 0), ASK_MS.latest);
      const isQuiet = awaited.has(line.host) && nowMs - Math.max(line.heardMs, line.sentMs) >= patienceMs;
      const isDoubted = line.silentSinceMs !== undefined || isCut;
      // A host says only once that it gives permissions again, and that may be lost.
      const isResting = line.status?.isController === false;
      const isUrgent = (isQuiet || isDoubted) && !line.isDown;
      if (
        (isQuiet || isDoubted || isResting) &&
        nowMs - line.askedMs >= (isUrgent ? ASK_MS.soonest : ASK_MS.latest / 2)
      )
        this.ask(line);
      const isUnreachable = !this.options.links.all.some(({ host, state }) => host.id === line.host && state);
      const isDown =
        line.silentSinceMs !== undefined && (isUnreachable || nowMs - line.silentSinceMs > timing.downMs / 2);
      if (isDown && !line.isDown) {
        line.isDown = true;
        onChange();
      }
      if (line.isDown && awaited.has(line.host)) silent.push(line.host);
    }
    return silent;
  }
}
