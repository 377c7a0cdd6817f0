// What the parts of one endpoint share: its options, peers, counters and clock.
import type { HostInfo } from "../core/cluster.js";
import { bootTag, fullFrameBytes } from "./frames/header.js";
import { BROADCAST } from "./frames/sections.js";
import type { LanPeer } from "./lan-peer.js";
import { OutStream } from "./streams/out-stream.js";
import { type EndpointOptions, newCounters } from "./types.js";

export class EndpointContext {
  readonly counters = newCounters();
  /** The accepted boot of each host. */
  readonly peers = new Map<number, LanPeer>();
  /** The peers that are alive. */
  readonly live = new Set<LanPeer>();
  /** The other hosts, as last given to `setPeers`. */
  listed: ReadonlyMap<number, HostInfo> = new Map();
  readonly broadcasts = new OutStream(BROADCAST);
  readonly lanCount: number;
  readonly bootTag: number;
  readonly fullFrameBytes: number;

  /** Time for which this host has run. Every timer uses it, so a stall here is not taken for a peer's silence. */
  nowMs = 0;
  uptimeMs = 0;
  private lastMs: number | undefined;

  constructor(readonly options: EndpointOptions) {
    this.lanCount = options.self.addresses.length;
    this.bootTag = bootTag(options.boot);
    this.fullFrameBytes = fullFrameBytes(options.mtu);
  }

  advance(clockMs: number): void {
    const { probeMs, downMs } = this.options.timing;
    const stepMs = Math.max(0, clockMs - (this.lastMs ?? clockMs));
    this.lastMs = clockMs;
    this.uptimeMs += stepMs;
    this.nowMs += Math.min(stepMs, probeMs);
    if (stepMs <= probeMs) return;
    this.counters.stalls++;
    if (stepMs < downMs) return;
    const stallMs = Math.round(stepMs);
    this.options.log.warn({ stallMs }, `this host stood still for ${stallMs} ms; it blames no peer for the silence`);
  }
}
