import type { HostInfo } from "../core/cluster.js";
import { newCounters } from "./counters.js";
import { bootTag, fullFrameBytes } from "./frame.js";
import { OutStream } from "./out-stream.js";
import type { Peer } from "./peer.js";
import { BROADCAST } from "./sections.js";
import type { EndpointOptions } from "./types.js";

/** What the parts of one endpoint share. */
export class Context {
  readonly counters = newCounters();
  /** The accepted boot of each host. */
  readonly peers = new Map<number, Peer>();
  /** The peers that are alive. */
  readonly live = new Set<Peer>();
  /** The other hosts, as last given to `setPeers`. */
  listed: ReadonlyMap<number, HostInfo> = new Map();
  readonly broadcasts = new OutStream(BROADCAST);
  readonly lanCount: number;
  readonly bootTag: number;
  readonly fullFrameBytes: number;

  /** Time for which this host has been awake. Every timer runs on it, so its own stall is nobody else's silence. */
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
