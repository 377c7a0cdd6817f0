// Decides which boot of each host to listen to. A boot is accepted once it echoes a fresh challenge, unless its
// settings differ, the kernel refuses, or the same host is already running.

import { NO_BYTES, Writer } from "../../core/bytes.js";
import type { Address } from "../../core/cluster.js";
import { IdpsError } from "../../core/errors.js";
import { MAX_HOSTS } from "../../core/limits.js";
import { versionsToText } from "../../core/versions.js";
import type { EndpointContext } from "../endpoint-context.js";
import type { FrameWriter } from "../frames/frame-writer.js";
import { ANY_BOOT } from "../frames/header.js";
import {
  BROADCAST,
  CHALLENGE_BYTES,
  type Hello,
  PREAMBLE_BYTES,
  type Refused,
  writeHello,
  writeRefused,
} from "../frames/sections.js";
import type { LanPeer } from "../lan-peer.js";
import type { PeerRefusal } from "../types.js";
import type { RemoteBoot } from "./remote-boot.js";
import { describeDifference, settingsToSend, shared, shorten, VERSIONS } from "./settings.js";

const MAX_CANDIDATES = 4 * MAX_HOSTS;
const MAX_REPLACED = 8 * MAX_HOSTS;
const MAX_REASON_BYTES = 300;

interface Challenge {
  readonly bytes: Buffer;
  readonly issuedMs: number;
}

/** The random challenges that are open for each host. An echo of one proves that its sender ran a moment ago. */
class Challenges {
  /** The newest, and the one before it, whose echo may be on its way. */
  private readonly open = new Map<number, Challenge[]>();
  readonly lifetimeMs: number;

  constructor(private readonly context: EndpointContext) {
    this.lifetimeMs = 2 * context.options.timing.downMs;
  }

  issue(hostId: number): Buffer {
    const { nowMs, options } = this.context;
    const newest = this.open.get(hostId)?.[0];
    if (newest && nowMs - newest.issuedMs < this.lifetimeMs / 2) return newest.bytes;
    const fresh = { bytes: options.randomBytes(CHALLENGE_BYTES), issuedMs: nowMs };
    this.open.set(hostId, newest ? [fresh, newest] : [fresh]);
    return fresh.bytes;
  }

  isAnswered(hostId: number, echo: Buffer): boolean {
    const oldestMs = this.context.nowMs - this.lifetimeMs;
    return this.open.get(hostId)?.some(({ bytes, issuedMs }) => issuedMs > oldestMs && bytes.equals(echo)) ?? false;
  }

  withdraw(hostId: number): void {
    this.open.delete(hostId);
  }
}

export class Handshake {
  /** Boots that have been heard and not accepted, by `RemoteBoot.key`. */
  readonly candidates = new Map<string, RemoteBoot>();

  private readonly challenges: Challenges;
  private readonly settings: ReadonlyMap<string, string>;
  /** Keys of boots that a later one has replaced. They are never let back in. */
  private readonly replaced = new Set<string>();
  /** Listed hosts of which no boot has been accepted yet. */
  private readonly unmet = new Map<number, { challengeAtMs: number; challenges: number }>();
  private readonly awaitingAnswer = new Set<RemoteBoot>();
  private dueMs = 0;

  constructor(
    private readonly context: EndpointContext,
    private readonly frames: FrameWriter,
  ) {
    this.challenges = new Challenges(context);
    const { settings, versions } = context.options;
    this.settings = settingsToSend({ ...settings, ...(versions && { [VERSIONS]: versionsToText(versions) }) });
    // They only serve to explain errors, so they must not keep a host from starting.
    if (!this.fitsFrame()) this.settings = shared(this.settings);
    if (!this.fitsFrame()) {
      throw new IdpsError("BAD_CONFIG", "this host's name and settings do not fit one frame: raise the MTU");
    }
  }

  private fitsFrame(): boolean {
    const longest = new Writer();
    const challenge = Buffer.alloc(CHALLENGE_BYTES);
    writeHello(longest, { ...this.hello(challenge, challenge, 2 ** 51), uptimeMs: 2 ** 51 });
    return PREAMBLE_BYTES + longest.length <= this.frames.bodyBytes;
  }

  onListChanged(): void {
    const { listed, peers } = this.context;
    for (const id of this.unmet.keys()) if (!listed.has(id)) this.unmet.delete(id);
    for (const id of listed.keys()) {
      if (!peers.has(id) && !this.unmet.has(id)) this.unmet.set(id, { challengeAtMs: 0, challenges: 0 });
    }
    this.dueMs = 0;
  }

  /** For each authentic frame of a boot that is not accepted. */
  onCandidate(remote: RemoteBoot, lan: number, source: Address): void {
    remote.sources[lan] = source;
    this.dueMs = Math.min(this.dueMs, remote.challengeAtMs);
    if (this.candidates.has(remote.key)) return;
    if (this.candidates.size >= MAX_CANDIDATES) {
      const stalest = [...this.candidates.values()].reduce((a, b) => (b.heardMs < a.heardMs ? b : a));
      this.candidates.delete(stalest.key);
    }
    this.candidates.set(remote.key, remote);
  }

  /** True if the boot is to be accepted now. */
  onHello(remote: RemoteBoot, hello: Hello): boolean {
    const { nowMs, peers, options } = this.context;
    remote.hello = hello;
    if (hello.challenge.length > 0) {
      remote.owedEcho = hello.challenge;
      this.awaitingAnswer.add(remote);
    }
    if (!this.challenges.isAnswered(remote.id, hello.echo)) return false;
    remote.provedMs = nowMs;
    const current = peers.get(remote.id)?.remote;
    if (current === remote || this.refusalOf(remote)) return false;

    if (remote.id === options.self.id) remote.isClone = this.startedBefore(remote, hello);
    else if (this.replaced.has(remote.key)) remote.isClone = true;
    else if (current && nowMs - current.heardMs < 3 * options.timing.probeMs) {
      remote.contestedSinceMs ??= nowMs;
      // The current boot has echoed a challenge made after the newcomer appeared, so both are running.
      remote.isClone = current.provedMs >= remote.contestedSinceMs + this.challenges.lifetimeMs;
    } else {
      this.admit(remote, current);
      return true;
    }
    if (remote.isClone) this.awaitingAnswer.add(remote);
    return false;
  }

  /** A refusal names the whole boot that it is meant for, so a recording of one stops no later boot. */
  onRefused(remote: RemoteBoot, { boot, by, refusal }: Refused): boolean {
    const { options } = this.context;
    if (!boot.equals(options.boot) || by.id !== remote.id) return false;
    if (remote.refusedUsFor !== refusal.reason) {
      remote.refusedUsFor = refusal.reason;
      options.log.warn({ peer: by.name, kind: refusal.kind }, `${by.name} refuses this host: ${refusal.reason}`);
      options.listener.onRefused(by, refusal);
    }
    return true;
  }

  /** True if the kernel objects to a peer that it had accepted, which is then told so. */
  objectsTo(peer: LanPeer): boolean {
    const reason = this.context.options.listener.objection(peer.id);
    if (reason === undefined) return false;
    const { remote } = peer;
    if (this.isHeard(remote)) this.refuse(remote, { kind: "objection", reason });
    return true;
  }

  flush(): void {
    if (this.context.nowMs >= this.dueMs) {
      this.dueMs = Infinity;
      this.challengeCandidates();
      this.greetUnmet();
    }
    if (this.awaitingAnswer.size === 0) return;
    for (const remote of this.awaitingAnswer) this.answer(remote, false);
  }

  private admit(remote: RemoteBoot, previous: RemoteBoot | undefined): void {
    this.candidates.delete(remote.key);
    this.unmet.delete(remote.id);
    // Whoever would replace this boot must show that it ran later than this moment.
    this.challenges.withdraw(remote.id);
    for (const other of this.candidates.values()) if (other.id === remote.id) other.contestedSinceMs = undefined;
    if (previous) this.replaced.add(previous.key);
    for (const oldest of this.replaced) {
      if (this.replaced.size <= MAX_REPLACED) break;
      this.replaced.delete(oldest);
    }
  }

  /** Of two copies of this very host, the elder stays. Where the ages are too close to tell, the boots decide. */
  private startedBefore(clone: RemoteBoot, hello: Hello): boolean {
    const { uptimeMs, options } = this.context;
    const leadMs = uptimeMs - hello.uptimeMs;
    return Math.abs(leadMs) > options.timing.probeMs ? leadMs > 0 : options.boot.compare(clone.boot) < 0;
  }

  private isHeard(remote: RemoteBoot): boolean {
    return this.context.nowMs - remote.heardMs < this.context.options.timing.downMs;
  }

  private refusalOf({ id, hello, isClone }: RemoteBoot): PeerRefusal | undefined {
    const { self, listener } = this.context.options;
    if (!hello) return undefined;
    const { name } = hello.host;
    if (isClone) {
      const running = id === self.id ? self : this.context.peers.get(id)?.host;
      const where = running?.addresses.map(({ ip, port }) => `${ip}:${port}`).join(" and ");
      return { kind: "twin", reason: `${name} is already running at ${where}; was its folder copied?` };
    }
    if (id === self.id) return undefined;
    const ours = { name: self.name, settings: shared(this.settings) };
    const difference = describeDifference(ours, { name, settings: shared(hello.settings) });
    if (difference !== undefined) return { kind: "settings", reason: difference };
    const reason = listener.objection(id);
    return reason === undefined ? undefined : { kind: "objection", reason };
  }

  /** Whether a challenge is due. It backs off, so that hosts that start together make no storm. */
  private takeTurn(turn: { challengeAtMs: number; challenges: number }, longestMs: number): boolean {
    const { nowMs, options } = this.context;
    const due = nowMs >= turn.challengeAtMs;
    if (due) {
      const waitMs = 2 * options.timing.tickMs * 2 ** Math.min(turn.challenges++, 8);
      turn.challengeAtMs = nowMs + Math.min(waitMs, longestMs);
    }
    this.dueMs = Math.min(this.dueMs, turn.challengeAtMs);
    return due;
  }

  private challengeCandidates(): void {
    const { peers, options } = this.context;
    const { probeMs } = options.timing;
    for (const remote of this.candidates.values()) {
      // A silent one is kept, for its replay window, until newer ones crowd it out.
      if (!this.isHeard(remote) || !this.takeTurn(remote, remote.refusedFor ? 2 * probeMs : probeMs / 2)) continue;
      this.answer(remote, true);
      const rival = peers.get(remote.id)?.remote;
      if (rival && remote.contestedSinceMs !== undefined && !remote.isClone) this.answer(rival, true);
    }
  }

  private greetUnmet(): void {
    const { listed, broadcasts, lanCount, options } = this.context;
    for (const [id, turn] of this.unmet) {
      if (!this.takeTurn(turn, 2 * options.timing.probeMs)) continue;
      writeHello(this.frames.begin(id, ANY_BOOT), this.hello(this.challenges.issue(id), NO_BYTES, broadcasts.boundary));
      const frame = this.frames.seal();
      for (let lan = 0; lan < lanCount; lan++) this.frames.send(lan, listed.get(id)?.addresses[lan], frame);
    }
  }

  private answer(remote: RemoteBoot, withChallenge: boolean): void {
    const { peers, broadcasts } = this.context;
    this.awaitingAnswer.delete(remote);
    const refusal = this.refusalOf(remote);
    // Without our echo, a boot that we refuse cannot accept us either.
    const echo = refusal ? NO_BYTES : (remote.owedEcho ?? NO_BYTES);
    remote.owedEcho = undefined;
    const challenge = withChallenge ? this.challenges.issue(remote.id) : NO_BYTES;
    const peer = peers.get(remote.id);
    const broadcastFrom = peer?.remote === remote ? peer.outbound[BROADCAST].floor : broadcasts.boundary;
    writeHello(this.frames.begin(remote.id, remote.bootTag), this.hello(challenge, echo, broadcastFrom));
    this.sendTo(remote);
    if (refusal) this.refuse(remote, refusal);
  }

  private refuse(remote: RemoteBoot, { kind, reason }: PeerRefusal): void {
    const { self, log } = this.context.options;
    if (remote.refusedFor !== reason) {
      remote.refusedFor = reason;
      const peer = remote.hello?.host.name;
      const who = kind === "twin" ? `a second ${peer} at ${remote.sources.find(Boolean)?.ip}` : peer;
      log.warn({ peer, kind }, `refusing ${who}: ${reason}`);
    }
    const refusal = { kind, reason: shorten(reason, MAX_REASON_BYTES) };
    writeRefused(this.frames.begin(remote.id, remote.bootTag), { boot: remote.boot, by: self, refusal });
    this.sendTo(remote);
  }

  private hello(challenge: Buffer, echo: Buffer, broadcastFrom: number): Hello {
    const { self: host, receiveBufferBytes } = this.context.options;
    const uptimeMs = Math.floor(this.context.uptimeMs);
    return { challenge, echo, host, uptimeMs, receiveBufferBytes, broadcastFrom, settings: this.settings };
  }

  /** To the source as well, because a clone claims the original's addresses. */
  private sendTo(remote: RemoteBoot): void {
    const { lanCount, listed, options } = this.context;
    const frame = this.frames.seal();
    for (let lan = 0; lan < lanCount; lan++) {
      const claimed = (remote.hello?.host ?? listed.get(remote.id))?.addresses[lan];
      const source = remote.sources[lan];
      this.frames.send(lan, claimed, frame);
      if (source?.ip !== claimed?.ip || source?.port !== claimed?.port) this.frames.send(lan, source, frame);
      // A copy of this host may have our very address, and then only the group reaches it.
      if (remote.id === options.self.id && options.useGroups) this.frames.sendGroup(lan, frame);
    }
  }
}
