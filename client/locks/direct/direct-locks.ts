// Runs a client's requests for quorum and ring locks: passes their messages, and renews their leases.
import type { Reader, Writer } from "../../../core/bytes.js";
import type { ClusterConfig } from "../../../core/cluster.js";
import type { IdpsError } from "../../../core/errors.js";
import { rulesChecksum } from "../../../core/lock-rules.js";
import { LEASE_MARGIN, RENEWALS_A_LEASE, type Requester, type Status } from "../../../locks/direct.js";
import type { QuorumEnv } from "../../../locks/quorum/requester.js";
import { Layout } from "../../../locks/ring/layout.js";
import type { RingEnv } from "../../../locks/ring/requester.js";
import type { Platform } from "../../connection/platform.js";
import type { LinkPool, PooledLink } from "../../transport/link-pool.js";
import { HostChannels } from "./host-channels.js";

const BLOCKED_MS = 50;
const WATCH_MS = 10;
/** A quorum lock's release has no answer, so it is kept this long in case its connection turns out to have failed. */
const RECENT_MS = 1000;

/** What owns some requesters, and acts on their states. */
export interface RequesterOwner {
  /** Comes before anything that could extend a lease, and at every tick. */
  review(): void;
  onProgress(): void;
  onClose(error: IdpsError): void;
}

interface Running {
  readonly requester: Requester;
  readonly owner: RequesterOwner;
  refreshDueMs: number;
  /** Once it is released: when to forget it. */
  endsMs: number;
}

export class DirectLocks implements QuorumEnv, RingEnv {
  clock = 0;
  view: RingEnv["view"];
  readonly leaseMs: number;
  readonly nowMs: () => number;
  private readonly running = new Map<number, Running>();
  private recent: Running[] = [];
  private readonly channels: HostChannels;
  private lastNumber = 0;
  private watchDueMs = 0;
  private searchDueMs = 0;
  private viewSinceMs = 0;

  constructor(
    private readonly links: LinkPool,
    { config, label, nowMs, token }: Pick<Platform, "label" | "nowMs" | "token"> & { config: ClusterConfig },
  ) {
    this.leaseMs = config.leaseMs;
    this.nowMs = nowMs;
    this.channels = new HostChannels({
      links,
      timing: config.timing,
      rules: rulesChecksum(config.locks, config.leaseMs),
      id: config.locks.length > 0 ? token() : 0,
      label,
      nowMs,
      onStatus: (status) => this.onStatus(status),
      onChange: () => this.each((requester) => requester.reconsider()),
      onGap: (host) => {
        this.each((requester) => requester.hosts.includes(host) && requester.refresh());
        for (const { requester } of this.recent) if (requester.hosts.includes(host)) requester.refresh();
      },
      onMessage: (host, kind, r) => {
        const running = this.running.get(r.uint());
        if (running) this.step(running, (requester) => requester.receive(host, kind, r));
      },
    });
  }

  get size(): number {
    return this.running.size;
  }

  start<T extends Requester>(owner: RequesterOwner, make: (number: number) => T): T {
    const requester = make(++this.lastNumber);
    const refreshDueMs = this.nowMs() + this.leaseMs / RENEWALS_A_LEASE;
    this.running.set(this.lastNumber, { requester, owner, refreshDueMs, endsMs: Infinity });
    requester.reconsider();
    return requester;
  }

  release(requester: Requester, ending: number): void {
    const running = this.running.get(requester.number);
    if (!running) return;
    requester.release(ending);
    // By then the hosts have let it go by themselves.
    running.endsMs = this.nowMs() + (requester.state === "released" ? RECENT_MS : 3 * this.leaseMs);
    if (requester.state === "released") this.recent.push(running);
    this.forgetIfReleased(running);
  }

  private forgetIfReleased({ requester }: Running): void {
    if (requester.state === "released") this.running.delete(requester.number);
  }

  private step(running: Running, act: (requester: Requester) => unknown): void {
    running.owner.review();
    act(running.requester);
    this.forgetIfReleased(running);
    running.owner.onProgress();
  }

  private each(act: (requester: Requester) => unknown): void {
    for (const running of [...this.running.values()]) this.step(running, act);
  }

  send(host: number, message: Writer): void {
    this.channels.send(host, message);
  }

  receive(link: PooledLink, r: Reader): void {
    this.channels.receive(link, r);
  }

  isController(host: number): boolean {
    return this.channels.statusOf(host)?.isController === true;
  }

  onBlocked(number: number): void {
    const running = this.running.get(number);
    if (running) running.refreshDueMs = Math.min(running.refreshDueMs, this.nowMs() + BLOCKED_MS);
    // Managers that are cut off from the cluster cannot tell of the view that has replaced them.
    this.findRing();
  }

  /** Asks every host for the ring as it is now. */
  findRing(): void {
    if (this.nowMs() < this.searchDueMs) return;
    this.searchDueMs = this.nowMs() + 2 * BLOCKED_MS;
    for (const host of this.links.hostIds) this.channels.greet(host);
  }

  private onStatus({ clock, epoch, ring }: Status): void {
    // A new client must not start behind the others, or a stream of new ones would always go first.
    this.clock = Math.max(this.clock, clock);
    const known = this.view?.epoch ?? 0;
    // No host serves in a view a lease after it was replaced. So a lower one is of a cluster that has started anew.
    if (epoch > known || (epoch !== 0 && epoch < known && this.nowMs() - this.viewSinceMs > this.leaseMs))
      [this.view, this.viewSinceMs] = [{ epoch, layout: new Layout(ring) }, this.nowMs()];
  }

  tick(): void {
    const nowMs = this.nowMs();
    if (this.running.size + this.recent.length === 0 || nowMs < this.watchDueMs) return;
    // The more there are, the less often they are all looked at.
    this.watchDueMs = nowMs + Math.min(WATCH_MS + this.running.size / 100, (this.leaseMs * LEASE_MARGIN) / 4);
    const awaited = new Set<number>();
    let isLost = false;
    for (const [number, running] of this.running) {
      const { requester, owner } = running;
      owner.review();
      for (const host of requester.hosts) awaited.add(host);
      isLost ||= "isConfirmed" in requester && requester.hosts.length === 0;
      if (nowMs > running.endsMs) this.running.delete(number);
      else if (nowMs >= running.refreshDueMs) {
        running.refreshDueMs = nowMs + this.leaseMs / RENEWALS_A_LEASE;
        requester.refresh();
      }
    }
    if (nowMs > (this.recent[0]?.endsMs ?? Infinity)) this.recent = this.recent.filter(({ endsMs }) => endsMs > nowMs);
    // Only the cluster's word moves a ring's names, and a host that is silent cannot pass it on.
    if ((this.channels.tick(awaited).length > 0 && this.view) || isLost) this.findRing();
  }

  close(error: IdpsError): void {
    for (const { owner } of [...this.running.values()]) owner.onClose(error);
  }
}
