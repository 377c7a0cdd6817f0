// A client's part in a quorum lock: it asks one quorum, and holds the lock while a majority for each name renews it.
import type { Reader } from "../../core/bytes.js";
import { Direct, directMessage, extendLease, type Requester, type RequesterEnv } from "../direct.js";
import { Ending } from "../table/model.js";
import { QuorumRefusal } from "./controller.js";
import { pickQuorum } from "./pick.js";

export interface QuorumEnv extends RequesterEnv {
  /** This client's logical clock. */
  clock: number;
  /** Whether the host answers, and gives permissions. */
  isController(host: number): boolean;
}

/** What one host of the quorum has given. */
class Permission {
  permit = 0;
  /** The last permit that was given back. */
  disposed = 0;
  isCancelled = false;
  floor = 0;
  /** The host has heard of the present token, if it has not answered yet. */
  isTold = false;
  /** When the last confirmation that it answered was sent. */
  confirmedMs = -Infinity;
}

export class QuorumRequester implements Requester {
  state: Requester["state"] = "waiting";
  token = 0;
  validUntilMs = -Infinity;
  private readonly permissions = new Map<number, Permission>();
  private readonly groups: (readonly number[])[];
  private readonly history = new Map<string, { token: number; died: boolean }>();
  private clock = 0;
  private ending: number = Ending.rollBack;
  private toldOfEnd: number[] = [];

  /** `sharers` has the hosts of each name. */
  constructor(
    private readonly env: QuorumEnv,
    readonly number: number,
    private readonly sharers: ReadonlyMap<string, readonly number[]>,
    private readonly mayWait: boolean,
  ) {
    this.groups = [...new Set(sharers.values())];
  }

  get hosts(): number[] {
    return this.state === "released" ? this.toldOfEnd : [...this.permissions.keys()];
  }

  get abandoned(): boolean {
    return [...this.history.values()].some(({ died }) => died);
  }

  reconsider(): void {
    const { env, permissions } = this;
    if (this.state !== "waiting" && this.state !== "held") return;
    const quorum = pickQuorum(this.groups, (host) => env.isController(host), this.hosts);
    // A holder keeps what it has, in case those hosts are only slow. A waiter must not block names that it cannot get.
    if (this.state === "waiting")
      for (const host of this.hosts) if (!quorum?.includes(host)) this.dismiss(host, Ending.rollBack);
    if (quorum) this.clock ||= ++env.clock;
    for (const host of quorum?.filter((each) => !permissions.has(each)) ?? []) {
      permissions.set(host, new Permission());
      this.inquire(host, Direct.inquiry);
    }
    this.advance();
  }

  private namesAt(host: number): string[] {
    return [...this.sharers].filter(([, hosts]) => hosts.includes(host)).map(([name]) => name);
  }

  private inquire(host: number, kind: number): void {
    // A holder that replaces a dead host goes before all who wait, since they wait for it.
    const isHeld = this.state === "held";
    // Naming the permit that it has spares the host from sending that again.
    const w = directMessage(kind, this.number)
      .uint(this.permissions.get(host)?.permit ?? 0)
      .uint(isHeld ? 0 : this.clock)
      .bool(isHeld || this.mayWait);
    w.list(this.namesAt(host), (name) => w.string(name));
    this.env.send(host, w);
  }

  private confirm(host: number, given: Permission): void {
    given.isTold = true;
    const w = directMessage(Direct.confirm, this.number).uint(given.permit).uint(this.token);
    this.env.send(host, w.uint(Math.floor(this.env.nowMs())));
  }

  private dispose(host: number, given: Permission): void {
    Object.assign(given, { disposed: given.permit || given.disposed, permit: 0, isCancelled: false });
    this.env.send(host, directMessage(Direct.dispose, this.number).uint(given.disposed));
  }

  private dismiss(host: number, ending: number): void {
    this.permissions.delete(host);
    this.env.send(host, directMessage(Direct.release, this.number).u8(ending));
  }

  refresh(): void {
    if (this.state === "released") for (const host of this.toldOfEnd) this.dismiss(host, this.ending);
    for (const [host, given] of this.permissions) {
      if (given.permit && this.token) this.confirm(host, given);
      else this.inquire(host, Direct.reminder);
    }
  }

  receive(host: number, kind: number, r: Reader): void {
    const given = this.permissions.get(host);
    if (!given) return;
    if (kind === Direct.permission) this.onPermission(host, given, r);
    else if (kind === Direct.cancel) given.isCancelled ||= r.uint() === given.permit;
    else if (kind === Direct.confirmed) {
      if (r.uint() === given.permit && r.uint() === this.token)
        given.confirmedMs = Math.max(given.confirmedMs, r.uint());
    } else if (kind === Direct.refusal) {
      const why = r.u8();
      if (why !== QuorumRefusal.lapsed && this.state === "waiting")
        this.state = why === QuorumRefusal.busy ? "busy" : "overloaded";
      if (why === QuorumRefusal.lapsed && r.uint() === given.permit) {
        Object.assign(given, { permit: 0, isCancelled: false, isTold: false, confirmedMs: -Infinity });
        this.inquire(host, Direct.reminder);
      }
    }
    this.advance();
  }

  private onPermission(host: number, given: Permission, r: Reader): void {
    const permit = r.uint();
    if (permit === given.permit) return;
    if (permit === given.disposed) {
      this.dispose(host, given);
      return;
    }
    this.env.clock = Math.max(this.env.clock, r.uint());
    Object.assign(given, { permit, floor: r.uint(), isCancelled: false, isTold: false, confirmedMs: -Infinity });
    if (this.state !== "waiting") return;
    // Someone else may have had the lock since the token was chosen.
    this.token = 0;
    const names = this.namesAt(host);
    for (const [index, last] of r.list(() => ({ token: r.uint(), died: r.bool() })).entries()) {
      const known = this.history.get(names[index] as string);
      // A release that one host missed looks like a death to it.
      if (!known || last.token > known.token || (last.token === known.token && !last.died))
        this.history.set(names[index] as string, last);
    }
  }

  private advance(): void {
    const { permissions, env } = this;
    if (this.state === "waiting") {
      const all = [...permissions.values()];
      if (all.length === 0 || all.some(({ permit }) => !permit)) {
        this.token = 0;
        for (const [host, given] of permissions) if (given.isCancelled && given.permit) this.dispose(host, given);
        return;
      }
      if (!this.token) for (const given of all) Object.assign(given, { isTold: false, confirmedMs: -Infinity });
      this.token ||= Math.max(...all.map(({ floor }) => floor)) + 1;
    } else if (this.state !== "held") return;
    for (const [host, given] of permissions) if (given.permit && !given.isTold) this.confirm(host, given);

    const confirmedMs = (group: readonly number[]): number =>
      group.map((host) => permissions.get(host)?.confirmedMs ?? -Infinity).sort((a, b) => (a < b ? 1 : a > b ? -1 : 0))[
        group.length >> 1
      ] as number;
    extendLease(this, env, Math.min(...this.groups.map(confirmedMs)));
  }

  release(ending: number): void {
    [this.state, this.ending, this.toldOfEnd] = ["released", ending, this.hosts];
    this.refresh();
  }
}
