import { NO_BYTES, Writer } from "../core/bytes.js";
import type { Address } from "../core/cluster.js";
import { IdpsError } from "../core/errors.js";
import { MAX_HOSTS } from "../core/limits.js";
import { type Versions, versionsFromText, versionsToText } from "../core/versions.js";
import type { Caller } from "./caller.js";
import { Challenges } from "./challenges.js";
import type { Context } from "./context.js";
import { ANY_BOOT } from "./frame.js";
import type { Framer } from "./framer.js";
import type { Peer } from "./peer.js";
import {
  BROADCAST,
  CHALLENGE_BYTES,
  type Hello,
  PREAMBLE_BYTES,
  type Refused,
  writeHello,
  writeRefused,
} from "./sections.js";
import { describeDifference, settingsToSend, shorten } from "./settings.js";
import type { Refusal } from "./types.js";

const MAX_CANDIDATES = 4 * MAX_HOSTS;
const MAX_REPLACED = 8 * MAX_HOSTS;
const MAX_REASON_BYTES = 300;
/** The one entry among a hello's settings that hosts need not share. */
const VERSIONS = "versions";

export function versionsIn(hello: Hello | undefined): Versions | undefined {
  const text = hello?.settings.get(VERSIONS);
  return text === undefined ? undefined : versionsFromText(text);
}

const shared = (settings: ReadonlyMap<string, string>) => new Map([...settings].filter(([name]) => name !== VERSIONS));

/** Decides which boot of each host is listened to. */
export class Handshake {
  /** Boots that have been heard and not accepted, by `Caller.key`. */
  readonly candidates = new Map<string, Caller>();

  private readonly challenges: Challenges;
  private readonly settings: ReadonlyMap<string, string>;
  /** Keys of boots that a later one has replaced. They are never let back in. */
  private readonly replaced = new Set<string>();
  /** Listed hosts of which no boot has been accepted yet. */
  private readonly unmet = new Map<number, { challengeAtMs: number; challenges: number }>();
  private readonly awaitingAnswer = new Set<Caller>();
  private dueMs = 0;

  constructor(
    private readonly context: Context,
    private readonly framer: Framer,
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
    return PREAMBLE_BYTES + longest.length <= this.framer.bodyBytes;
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
  onCandidate(caller: Caller, lan: number, source: Address): void {
    caller.sources[lan] = source;
    this.dueMs = Math.min(this.dueMs, caller.challengeAtMs);
    if (this.candidates.has(caller.key)) return;
    if (this.candidates.size >= MAX_CANDIDATES) {
      const stalest = [...this.candidates.values()].reduce((a, b) => (b.heardMs < a.heardMs ? b : a));
      this.candidates.delete(stalest.key);
    }
    this.candidates.set(caller.key, caller);
  }

  /** True if the caller is to be accepted now. */
  onHello(caller: Caller, hello: Hello): boolean {
    const { nowMs, peers, options } = this.context;
    caller.hello = hello;
    if (hello.challenge.length > 0) {
      caller.owedEcho = hello.challenge;
      this.awaitingAnswer.add(caller);
    }
    if (!this.challenges.isAnswered(caller.id, hello.echo)) return false;
    caller.provedMs = nowMs;
    const current = peers.get(caller.id)?.caller;
    if (current === caller || this.refusalOf(caller)) return false;

    if (caller.id === options.self.id) caller.isTwin = this.startedBefore(caller, hello);
    else if (this.replaced.has(caller.key)) caller.isTwin = true;
    else if (current && nowMs - current.heardMs < 3 * options.timing.probeMs) {
      caller.contestedSinceMs ??= nowMs;
      // So late an echo answers a challenge made after the newcomer ran, which no dead boot's frame can.
      caller.isTwin = current.provedMs >= caller.contestedSinceMs + this.challenges.lifetimeMs;
    } else {
      this.admit(caller, current);
      return true;
    }
    if (caller.isTwin) this.awaitingAnswer.add(caller);
    return false;
  }

  /** A refusal names the whole boot that it is meant for, so a recording of one stops no later boot. */
  onRefused(caller: Caller, { boot, by, refusal }: Refused): boolean {
    const { options } = this.context;
    if (!boot.equals(options.boot) || by.id !== caller.id) return false;
    if (caller.refusedUsFor !== refusal.reason) {
      caller.refusedUsFor = refusal.reason;
      options.log.warn({ peer: by.name, kind: refusal.kind }, `${by.name} refuses this host: ${refusal.reason}`);
      options.listener.onRefused(by, refusal);
    }
    return true;
  }

  /** True if the kernel objects to a peer that it had accepted, which is then told so. */
  objectsTo(peer: Peer): boolean {
    const reason = this.context.options.listener.objection(peer.id);
    if (reason === undefined) return false;
    const { caller } = peer;
    if (this.isHeard(caller)) this.refuse(caller, { kind: "objection", reason });
    return true;
  }

  flush(): void {
    if (this.context.nowMs >= this.dueMs) {
      this.dueMs = Infinity;
      this.challengeCandidates();
      this.greetUnmet();
    }
    if (this.awaitingAnswer.size === 0) return;
    for (const caller of this.awaitingAnswer) this.answer(caller, false);
  }

  private admit(caller: Caller, previous: Caller | undefined): void {
    this.candidates.delete(caller.key);
    this.unmet.delete(caller.id);
    // Whoever would replace this boot must show that it ran later than this moment.
    this.challenges.withdraw(caller.id);
    for (const other of this.candidates.values()) if (other.id === caller.id) other.contestedSinceMs = undefined;
    if (previous) this.replaced.add(previous.key);
    for (const oldest of this.replaced) {
      if (this.replaced.size <= MAX_REPLACED) break;
      this.replaced.delete(oldest);
    }
  }

  /** Of two copies of this very host, the elder stays. Where the ages are too close to tell, the boots decide. */
  private startedBefore(clone: Caller, hello: Hello): boolean {
    const { uptimeMs, options } = this.context;
    const leadMs = uptimeMs - hello.uptimeMs;
    return Math.abs(leadMs) > options.timing.probeMs ? leadMs > 0 : options.boot.compare(clone.boot) < 0;
  }

  private isHeard(caller: Caller): boolean {
    return this.context.nowMs - caller.heardMs < this.context.options.timing.downMs;
  }

  private refusalOf({ id, hello, isTwin }: Caller): Refusal | undefined {
    const { self, listener } = this.context.options;
    if (!hello) return undefined;
    const { name } = hello.host;
    if (isTwin) {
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
    for (const caller of this.candidates.values()) {
      // A silent one is kept, for its replay window, until newer ones crowd it out.
      if (!this.isHeard(caller) || !this.takeTurn(caller, caller.refusedFor ? 2 * probeMs : probeMs / 2)) continue;
      this.answer(caller, true);
      const rival = peers.get(caller.id)?.caller;
      if (rival && caller.contestedSinceMs !== undefined && !caller.isTwin) this.answer(rival, true);
    }
  }

  private greetUnmet(): void {
    const { listed, broadcasts, lanCount, options } = this.context;
    for (const [id, turn] of this.unmet) {
      if (!this.takeTurn(turn, 2 * options.timing.probeMs)) continue;
      writeHello(this.framer.begin(id, ANY_BOOT), this.hello(this.challenges.issue(id), NO_BYTES, broadcasts.boundary));
      const frame = this.framer.seal();
      for (let lan = 0; lan < lanCount; lan++) this.framer.send(lan, listed.get(id)?.addresses[lan], frame);
    }
  }

  private answer(caller: Caller, withChallenge: boolean): void {
    const { peers, broadcasts } = this.context;
    this.awaitingAnswer.delete(caller);
    const refusal = this.refusalOf(caller);
    // Without our echo, a boot that we refuse cannot accept us either.
    const echo = refusal ? NO_BYTES : (caller.owedEcho ?? NO_BYTES);
    caller.owedEcho = undefined;
    const challenge = withChallenge ? this.challenges.issue(caller.id) : NO_BYTES;
    const peer = peers.get(caller.id);
    const broadcastFrom = peer?.caller === caller ? peer.cursors[BROADCAST].floor : broadcasts.boundary;
    writeHello(this.framer.begin(caller.id, caller.bootTag), this.hello(challenge, echo, broadcastFrom));
    this.sendTo(caller);
    if (refusal) this.refuse(caller, refusal);
  }

  private refuse(caller: Caller, { kind, reason }: Refusal): void {
    const { self, log } = this.context.options;
    if (caller.refusedFor !== reason) {
      caller.refusedFor = reason;
      const peer = caller.hello?.host.name;
      const who = kind === "twin" ? `a second ${peer} at ${caller.sources.find(Boolean)?.ip}` : peer;
      log.warn({ peer, kind }, `refusing ${who}: ${reason}`);
    }
    const refusal = { kind, reason: shorten(reason, MAX_REASON_BYTES) };
    writeRefused(this.framer.begin(caller.id, caller.bootTag), { boot: caller.boot, by: self, refusal });
    this.sendTo(caller);
  }

  private hello(challenge: Buffer, echo: Buffer, broadcastFrom: number): Hello {
    const { self: host, receiveBufferBytes } = this.context.options;
    const uptimeMs = Math.floor(this.context.uptimeMs);
    return { challenge, echo, host, uptimeMs, receiveBufferBytes, broadcastFrom, settings: this.settings };
  }

  /** To the source as well, because a clone claims the original's addresses. */
  private sendTo(caller: Caller): void {
    const { lanCount, listed, options } = this.context;
    const frame = this.framer.seal();
    for (let lan = 0; lan < lanCount; lan++) {
      const claimed = (caller.hello?.host ?? listed.get(caller.id))?.addresses[lan];
      const source = caller.sources[lan];
      this.framer.send(lan, claimed, frame);
      if (source?.ip !== claimed?.ip || source?.port !== claimed?.port) this.framer.send(lan, source, frame);
      // A copy of this host may have our very address, and then only the group reaches it.
      if (caller.id === options.self.id && options.useGroups) this.framer.sendGroup(lan, frame);
    }
  }
}
