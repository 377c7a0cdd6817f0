// Probes the LANs, judges each link, and decides which LANs this host uses and how large its frames are.
import { LAN_NAMES } from "../../core/cluster.js";
import type { EndpointContext } from "../endpoint-context.js";
import type { FrameWriter } from "../frames/frame-writer.js";
import { SMALL_FRAME_BYTES } from "../frames/header.js";
import { type Probe, writeProbe } from "../frames/sections.js";
import type { LanPeer } from "../lan-peer.js";
import type { LanReport } from "../types.js";
import {
  FULL_PROBE_EVERY,
  findVerdict,
  HEARD,
  HEARD_IN_GROUP,
  type LinkFault,
  type LinkHealth,
  NOTICE,
  onLan,
  quietMs,
  SMALL_ONLY,
  writeVerdicts,
} from "./link-health.js";

const FAULT_WORDS: Record<LinkFault, string> = {
  silent: "carries nothing",
  lossy: "loses more than half of the frames",
  small: "passes small frames but drops full-size ones (check the MTU)",
};

export class LanHealth {
  /** The LAN on which this host sends no new stream data. */
  leftLan: number | undefined;

  private round = 0;
  private readonly lanHeardMs: number[];
  private stayUntilMs = 0;

  constructor(
    private readonly context: EndpointContext,
    private readonly frames: FrameWriter,
  ) {
    this.lanHeardMs = context.options.self.addresses.map(() => -Infinity);
  }

  onProbe(peer: LanPeer, probe: Probe): void {
    const { nowMs, options } = this.context;
    const link = peer.links[probe.lan];
    if (!link) return;
    link.onProbe(probe, nowMs);
    this.lanHeardMs[probe.lan] = nowMs;
    if (probe.round <= peer.verdictRound) return;
    peer.verdictRound = probe.round;
    peer.verdictMs = nowMs;
    peer.verdict = findVerdict(probe.verdicts, options.self.id);
  }

  /** A stale verdict counts as no: when groups fail both ways, the verdict that says so is lost too. */
  groupReaches(peer: LanPeer, lan: number): boolean {
    const { nowMs, options } = this.context;
    return options.useGroups && peer.says(HEARD_IN_GROUP, lan) && nowMs - peer.verdictMs < quietMs(options.timing);
  }

  /** Once each probeMs. */
  runRound(): void {
    const verdicts: [number, number][] = [];
    for (const peer of this.context.live) verdicts.push([peer.id, this.judge(peer)]);
    this.chooseFrameSize();
    this.chooseLans();
    this.sendProbes(writeVerdicts(verdicts));
  }

  /** At every flush, since waiting for the next round would hold up data. */
  returnIfStranded(): void {
    if (this.leftLan === undefined || !this.isQuiet(1 - this.leftLan)) return;
    this.stayUntilMs = this.context.nowMs + 4 * this.context.options.timing.downMs;
    this.comeBack("the other LAN has gone quiet");
  }

  report(): LanReport["lans"] {
    const { nowMs, options, listed, live } = this.context;
    return this.lanHeardMs.map((heardMs, lan) => {
      const left = lan === this.leftLan;
      const hears = nowMs - heardMs < options.timing.downMs || (listed.size === 0 && live.size === 0);
      return { state: hears && !left ? "up" : "down", left, accusers: this.accusers(lan).map((peer) => peer.id) };
    });
  }

  private judge(peer: LanPeer): number {
    const { nowMs } = this.context;
    for (const [lan, link] of peer.links.entries()) {
      const before = link.fault;
      link.review(nowMs, peer.links[1 - lan]?.isFresh(nowMs) ?? false);
      if (link.fault !== before) this.logFault(peer, lan, link.fault);
      this.watchGroup(peer, lan, link);
    }
    let verdict = 0;
    for (const [lan, link] of peer.links.entries()) {
      const other = peer.links[1 - lan];
      let bits = link.hearsGroup(nowMs) ? HEARD_IN_GROUP : 0;
      if (link.isHeard(nowMs)) bits |= link.smallOnly ? HEARD | SMALL_ONLY : HEARD;
      if (link.fault && other && !other.trouble) bits |= NOTICE;
      verdict |= onLan(bits, lan);
    }
    return verdict;
  }

  private logFault({ host }: LanPeer, index: number, fault: LinkFault | undefined): void {
    const { log } = this.context.options;
    const lan = LAN_NAMES[index];
    if (fault) log.warn({ peer: host.name, lan, fault }, `LAN ${lan} ${FAULT_WORDS[fault]} from ${host.name}`);
    else log.info({ peer: host.name, lan }, `LAN ${lan} works again from ${host.name}`);
  }

  /** Only for the log and the report: the fallback itself does not wait. */
  private watchGroup(peer: LanPeer, index: number, link: LinkHealth): void {
    const { log, timing, useGroups } = this.context.options;
    if (!useGroups || !peer.says(HEARD, index)) {
      link.groupDeafMs = 0;
      return;
    }
    const reaches = peer.says(HEARD_IN_GROUP, index);
    link.groupDeafMs = reaches ? 0 : link.groupDeafMs + timing.probeMs;
    if (link.groupDeafTold ? !reaches : link.groupDeafMs < 2 * timing.downMs) return;
    link.groupDeafTold = !reaches;
    const fields = { peer: peer.host.name, lan: LAN_NAMES[index] };
    const subject = `broadcast or multicast on LAN ${fields.lan}`;
    if (reaches) log.info(fields, `${subject} reaches ${fields.peer} again`);
    else log.warn(fields, `${subject} does not reach ${fields.peer}; sending to it by unicast (check the switch)`);
  }

  private chooseFrameSize(): void {
    const { live, fullFrameBytes, options } = this.context;
    const narrow = [...live].find(
      (peer) =>
        peer.links.some((_, lan) => peer.says(SMALL_ONLY, lan)) &&
        peer.links.every((_, lan) => peer.says(SMALL_ONLY, lan) || !peer.says(HEARD, lan)),
    );
    const frameBytes = narrow ? SMALL_FRAME_BYTES : fullFrameBytes;
    if (frameBytes === this.frames.frameBytes) return;
    this.frames.frameBytes = frameBytes;
    if (narrow) {
      const peer = narrow.host.name;
      options.log.warn({ peer, frameBytes }, `no LAN takes full-size frames to ${peer}; using ${frameBytes} bytes`);
    } else options.log.info({ frameBytes }, "using full-size frames again");
  }

  private accusers(lan: number): LanPeer[] {
    return [...this.context.live].filter((peer) => peer.says(NOTICE, lan));
  }

  private isQuiet(lan: number): boolean {
    return this.context.nowMs - (this.lanHeardMs[lan] ?? -Infinity) >= quietMs(this.context.options.timing);
  }

  private chooseLans(): void {
    const { nowMs, lanCount, options } = this.context;
    if (lanCount < 2) return;
    const accusers = [this.accusers(0), this.accusers(1)] as const;
    const needed = Math.max(1, options.listener.noticesNeeded());
    // One notice on the other LAN is enough to stay: for that peer, this LAN is the last.
    const bad = accusers.findIndex((peers, lan) => peers.length >= needed && accusers[1 - lan]?.length === 0);
    if (this.leftLan !== undefined) {
      if (bad !== this.leftLan) this.comeBack("its peers no longer find it the worse of the two");
    } else if (bad >= 0 && nowMs >= this.stayUntilMs && !this.isQuiet(1 - bad)) {
      this.leftLan = bad;
      const names = this.accusers(bad).map((peer) => peer.host.name);
      const lan = LAN_NAMES[bad];
      options.log.warn({ lan, accusers: names }, `leaving LAN ${lan}: this host is bad there for ${names.join(", ")}`);
    }
  }

  private comeBack(why: string): void {
    const lan = LAN_NAMES[this.leftLan ?? 0];
    this.leftLan = undefined;
    this.context.options.log.info({ lan }, `returning to LAN ${lan}: ${why}`);
  }

  private sendProbes(verdicts: Buffer): void {
    const { frames } = this;
    const { peers, listed, lanCount, options } = this.context;
    const round = ++this.round;
    const fullSize = round % FULL_PROBE_EVERY === 0;
    const seal = (lan: number, viaGroup: boolean): Buffer => {
      writeProbe(frames.begin(), { lan, round, viaGroup, fullSize, verdicts });
      if (fullSize) frames.padToFullSize();
      return frames.seal();
    };
    for (let lan = 0; lan < lanCount; lan++) {
      if (options.useGroups) frames.sendGroup(lan, seal(lan, true));
      let direct: Buffer | undefined;
      for (const peer of peers.values()) {
        if (this.groupReaches(peer, lan) || !(peer.alive || listed.has(peer.id))) continue;
        direct ??= seal(lan, false);
        frames.send(lan, peer.host.addresses[lan], direct);
      }
    }
  }
}
