// A client's part in a ring lock. It holds the lock once both hosts that manage its name have accepted it.
import type { Reader } from "../../core/bytes.js";
import { Direct, directMessage, extendLease, type Requester, type RequesterEnv } from "../direct.js";
import type { Layout } from "./layout.js";
import { Reply } from "./queues.js";

export interface RingEnv extends RequesterEnv {
  /** The newest that any host has told of. */
  readonly view: { readonly epoch: number; readonly layout: Layout } | undefined;
  /** A manager is in block mode, so the request is to be refreshed soon, and the view asked for. */
  onBlocked(number: number): void;
}

export class RingRequester implements Requester {
  state: Requester["state"] = "waiting";
  token = 0;
  abandoned = false;
  validUntilMs = -Infinity;
  /** The owner, then the sub. */
  hosts: readonly number[] = [];
  private epoch = 0;
  private ticket = 0;
  private ending = 0;
  /** When the last reply-back that each accepted, with the present token, was sent. */
  private readonly acceptedMs = new Map<number, number>();
  private readonly heardMs = new Map<number, number>();

  constructor(
    private readonly env: RingEnv,
    readonly number: number,
    private readonly name: string,
    private readonly mayWait: boolean,
  ) {}

  /** Whether both managers have the present token. */
  get isConfirmed(): boolean {
    return this.hosts.length > 0 && this.hosts.every((host) => this.acceptedMs.has(host));
  }

  reconsider(): void {
    const { view } = this.env;
    if (!view || view.epoch === this.epoch) return;
    this.epoch = view.epoch;
    this.hosts = view.layout.managersOf(this.name);
    this.acceptedMs.clear();
    this.heardMs.clear();
    for (const host of this.hosts) this.heardMs.set(host, this.env.nowMs());
    if (this.state === "waiting") this.token = 0;
    this.refresh();
  }

  refresh(): void {
    const { env, state, number, epoch } = this;
    if (env.view && env.view.epoch !== epoch) {
      this.reconsider();
      return;
    }
    for (const host of this.hosts) {
      if (state === "releasing") env.send(host, directMessage(Direct.ringRelease, number).uint(epoch).u8(this.ending));
      if (state !== "waiting" && state !== "held") continue;
      // A waiter that reaches only one manager can never hold the lock. Were it to renew there, nobody else could either.
      if ((this.heardMs.get(host) ?? 0) - Math.min(...this.heardMs.values()) > env.leaseMs) continue;
      const w = directMessage(this.ticket ? Direct.replyBack : Direct.request, number).uint(epoch);
      w.string(this.name).uint(this.ticket).uint(this.token);
      // 0 marks a reply that answers nothing.
      env.send(host, w.uint(Math.floor(env.nowMs()) + 1));
    }
  }

  raise(token: number): void {
    if (token <= this.token) return;
    this.token = token;
    this.acceptedMs.clear();
    this.refresh();
  }

  receive(host: number, kind: number, r: Reader): void {
    if (r.uint() !== this.epoch || !this.hosts.includes(host)) return;
    this.heardMs.set(host, this.env.nowMs());
    if (kind === Direct.released) {
      this.hosts = this.hosts.filter((other) => other !== host);
      if (this.hosts.length === 0) this.state = "released";
      return;
    }
    const reply = r.u8();
    if (reply === Reply.block) this.env.onBlocked(this.number);
    else if (this.state === "waiting" && reply === Reply.overloaded) this.state = "overloaded";
    else if (this.state === "waiting" || this.state === "held") this.onReply(host, reply, r);
  }

  private onReply(host: number, reply: number, r: Reader): void {
    const [ticket, token, stamp, abandoned] = [r.uint(), r.uint(), r.uint(), r.bool()];
    const isOwner = host === this.hosts[0];
    if (isOwner && this.state === "held" && ticket !== this.ticket) this.state = "lost";
    else if (isOwner && this.state === "waiting" && reply === Reply.wait && !this.mayWait) this.state = "busy";
    else if (isOwner && this.state === "waiting" && (ticket !== this.ticket || token !== this.token)) {
      Object.assign(this, { ticket, token, abandoned });
      this.acceptedMs.clear();
      if (token && stamp) this.acceptedMs.set(host, stamp - 1);
      this.refresh();
      this.onAccepted();
    } else if (reply === Reply.accept && token !== 0 && ticket === this.ticket && token === this.token) {
      if (stamp) this.acceptedMs.set(host, stamp - 1);
      // The sub has accepted it unasked, now that the last holder's release has reached it too.
      else this.refresh();
      this.onAccepted();
    }
  }

  private onAccepted(): void {
    if (this.isConfirmed) extendLease(this, this.env, Math.min(...this.acceptedMs.values()));
  }

  release(ending: number): void {
    this.ending = ending;
    this.state = this.epoch ? "releasing" : "released";
    this.refresh();
  }
}
