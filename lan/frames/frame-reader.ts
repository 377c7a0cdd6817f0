// Opens incoming frames, and passes on each authentic, well-formed one once. It stores nothing for any other.
import { ownCopy } from "../../core/bytes.js";
import type { Address } from "../../core/cluster.js";
import { Malformed } from "../../core/errors.js";
import { MAX_HOSTS } from "../../core/limits.js";
import type { EndpointContext } from "../endpoint-context.js";
import { RemoteBoot } from "../handshake/remote-boot.js";
import {
  BOOT_AT,
  bootKey,
  CLUSTER_AT,
  COUNTER_AT,
  COUNTER_BYTES,
  clusterTag,
  FORMAT_VERSION,
  HEADER_BYTES,
  isFromBoot,
  MAGIC,
  SEAL_BYTES,
  SENDER_AT,
  VERSION_AT,
} from "./header.js";
import { type Body, EVERYONE, readBody } from "./sections.js";

const WARN_EVERY_MS = 10_000;
/** Keys derived for unknown boots, on each LAN: enough at once for a whole cluster to start, then a trickle. */
const DERIVATION_BURST = 2 * MAX_HOSTS;
const DERIVATION_EVERY_MS = 1;

export interface Arrival {
  readonly remote: RemoteBoot;
  readonly counter: number;
  readonly body: Body;
}

export class FrameReader {
  private readonly clusterTag: number;
  /** For each LAN, the time up to which the allowance of derivations is spent. */
  private readonly derivedUntilMs: number[] = [];
  private readonly warnedMs = { key: -Infinity, version: -Infinity };

  constructor(
    private readonly context: EndpointContext,
    private readonly candidates: ReadonlyMap<string, RemoteBoot>,
  ) {
    this.clusterTag = clusterTag(context.options.clusterId);
  }

  admit(lan: number, frame: Buffer, source: Address): Arrival | undefined {
    const { counters, options, peers } = this.context;
    if (!this.isOurs(frame, source)) return undefined;
    const id = frame.readUInt16LE(SENDER_AT);
    if (id === options.self.id && isFromBoot(frame, options.boot)) return undefined;

    const counter = frame.readUIntLE(COUNTER_AT, COUNTER_BYTES);
    const accepted = peers.get(id)?.remote;
    let remote = accepted && isFromBoot(frame, accepted.boot) ? accepted : this.candidates.get(bootKey(frame));
    const age = remote?.replays.check(counter) ?? "new";
    if (age !== "new") {
      if (age === "seen") counters.duplicateFrames++;
      else counters.replayedFrames++;
      return undefined;
    }
    if (!remote && !this.mayDerive(lan)) {
      counters.throttledFrames++;
      return undefined;
    }

    const boot = remote?.boot ?? ownCopy(frame.subarray(BOOT_AT, COUNTER_AT));
    const cipher = remote?.cipher ?? options.suite(id, boot);
    const opened = cipher.open(counter, frame, HEADER_BYTES);
    if (!opened) {
      counters.damagedFrames++;
      this.warn("key", source, "fail authentication: wrong key? If the keys are equal, the LAN damages frames");
      return undefined;
    }
    const body = this.parse(opened, id);
    if (!body) return undefined;
    // Where two LANs share a wire, a probe must not be used up by its copy on the wrong one.
    const first = body.sections[0];
    if (first?.type === "probe" && first.probe.lan !== lan) {
      counters.misaddressedFrames++;
      return undefined;
    }
    remote ??= new RemoteBoot(bootKey(frame), id, boot, cipher);
    remote.replays.add(counter);
    return { remote, counter, body };
  }

  private isOurs(frame: Buffer, source: Address): boolean {
    const { counters } = this.context;
    if (
      frame.length < BOOT_AT ||
      frame.readUInt16LE(0) !== MAGIC ||
      frame.readUInt32LE(CLUSTER_AT) !== this.clusterTag
    ) {
      counters.foreignFrames++;
    } else if (frame[VERSION_AT] !== FORMAT_VERSION) {
      counters.otherVersionFrames++;
      this.warn("version", source, `have format version ${frame[VERSION_AT]}; this host has version ${FORMAT_VERSION}`);
    } else if (frame.length < HEADER_BYTES + SEAL_BYTES) counters.damagedFrames++;
    else return true;
    return false;
  }

  private parse(opened: Buffer, senderId: number): Body | undefined {
    try {
      const body = readBody(opened);
      if (senderId === EVERYONE) throw new Malformed("no host has ID 0");
      for (const section of body.sections) {
        if (section.type === "hello" && section.hello.host.id !== senderId)
          throw new Malformed("hello of another host");
      }
      return body;
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.context.counters.malformedFrames++;
      return undefined;
    }
  }

  private mayDerive(lan: number): boolean {
    const { nowMs } = this.context;
    const untilMs = Math.max(this.derivedUntilMs[lan] ?? 0, nowMs) + DERIVATION_EVERY_MS;
    if (untilMs > nowMs + DERIVATION_BURST * DERIVATION_EVERY_MS) return false;
    this.derivedUntilMs[lan] = untilMs;
    return true;
  }

  /** The sender is named by its address alone, since nothing in such a frame can be believed. */
  private warn(topic: "key" | "version", { ip, port }: Address, complaint: string): void {
    const { nowMs, options, listed } = this.context;
    if (nowMs - this.warnedMs[topic] < WARN_EVERY_MS) return;
    this.warnedMs[topic] = nowMs;
    const host = [...listed.values()].find(({ addresses }) => addresses.some((at) => at.ip === ip && at.port === port));
    const source = `${ip}:${port}`;
    options.log.warn({ source }, `frames from ${host ? `${host.name} (${source})` : source} ${complaint}`);
  }
}
