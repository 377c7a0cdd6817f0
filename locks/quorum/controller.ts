// A host's part in quorum locks (Cheng, Wada, Hashimoto and Noguchi): it permits one request at a time for each name,
// so unrelated names do not block each other. A request gets all its names here together, until its lease ends.
import type { Reader } from "../../core/bytes.js";
import { Direct, type DirectUse, directMessage, type HostEnv, MAX_DIRECT_REQUESTS, remember } from "../direct.js";
import { Ending } from "../table/model.js";

/** Why a request has no permission. "lapsed" answers a confirmation, and the others end the request. */
export const QuorumRefusal = { lapsed: 0, busy: 1, overloaded: 2 } as const;

interface Inquiry {
  readonly client: number;
  readonly request: number;
  readonly clock: number;
  readonly names: readonly string[];
  readonly mayWait: boolean;
  expiresMs: number;
  /** Numbers its permission, or 0 while it has none. */
  permit: number;
  isCancelled: boolean;
  /** Not 0 once it has confirmed that it has a whole quorum. */
  token: number;
}

interface Resource {
  permitted: Inquiry | undefined;
  /** The oldest timestamp first. */
  readonly queue: Inquiry[];
}

/** Where the highest token is kept across a restart. */
export interface TokenStore {
  /** At or above every token that this host has confirmed. */
  floor(): number;
  /** Calls back once that will be true of `token` after a restart too. */
  keep(token: number, done: () => void): void;
}

const precedes = (a: Inquiry, b: Inquiry): boolean =>
  (a.clock - b.clock || a.client - b.client || a.request - b.request) < 0;

export class Controller {
  clock = 0;
  private readonly inquiries = new Map<string, Inquiry>();
  private readonly resources = new Map<string, Resource>();
  /** Each name's last token here, and whether its holder died. */
  private readonly history = new Map<string, { readonly token: number; readonly died: boolean }>();

  /** The names of all inquiries together. */
  private load = 0;
  private queuedTries = 0;

  /** `permits` must differ from boot to boot. */
  constructor(
    private readonly env: HostEnv,
    private readonly tokens: TokenStore,
    private permits: number,
  ) {}

  get uses(): DirectUse[] {
    return [...this.inquiries.values()].flatMap(({ names, client, request, clock, token }) =>
      names.map((name) => ({ name, client, request, place: clock, token })),
    );
  }

  receive(client: number, kind: number, r: Reader): void {
    const request = r.uint();
    const inquiry = this.inquiries.get(`${client} ${request}`);
    if (inquiry) inquiry.expiresMs = this.env.nowMs() + this.env.leaseMs;
    if (kind === Direct.inquiry || kind === Direct.reminder) {
      const known = r.uint();
      if (!inquiry) this.enter(client, request, r);
      else if (inquiry.permit && inquiry.permit !== known) this.sendPermission(inquiry);
      else if (inquiry.isCancelled) this.cancel(inquiry);
    } else if (kind === Direct.confirm) this.confirm(client, request, inquiry, r);
    else if (inquiry && kind === Direct.release) this.drop(inquiry, r.u8());
    else if (inquiry?.permit && kind === Direct.dispose && r.uint() === inquiry.permit) {
      this.revoke(inquiry);
      this.enqueue(inquiry);
      this.serve(inquiry.names);
    }
  }

  private enter(client: number, request: number, r: Reader): void {
    const fields = { clock: r.uint(), mayWait: r.bool(), names: [...new Set(r.list(() => r.string()))] };
    // Waiters must not crowd out a holder, which comes with clock 0 when it replaces a dead host.
    const room = (fields.clock === 0 ? 2 : 1) * MAX_DIRECT_REQUESTS;
    if (this.load + fields.names.length > room || fields.names.length === 0) {
      this.env.send(client, directMessage(Direct.refusal, request).u8(QuorumRefusal.overloaded));
      return;
    }
    const expiresMs = this.env.nowMs() + this.env.leaseMs;
    const inquiry = { client, request, ...fields, expiresMs, permit: 0, isCancelled: false, token: 0 };
    this.clock = Math.max(this.clock, inquiry.clock);
    this.inquiries.set(`${client} ${request}`, inquiry);
    for (const name of inquiry.names)
      if (!this.resources.has(name)) this.resources.set(name, { permitted: undefined, queue: [] });
    this.load += inquiry.names.length;
    this.enqueue(inquiry);
    this.serve(inquiry.names);
  }

  private resourcesOf({ names }: Inquiry): Resource[] {
    return names.map((name) => this.resources.get(name) as Resource);
  }

  private enqueue(inquiry: Inquiry): void {
    if (!inquiry.mayWait) this.queuedTries++;
    for (const { queue } of this.resourcesOf(inquiry))
      queue.splice(queue.findLastIndex((other) => precedes(other, inquiry)) + 1, 0, inquiry);
  }

  private dequeue(inquiry: Inquiry): void {
    if (!inquiry.mayWait) this.queuedTries--;
    for (const { queue } of this.resourcesOf(inquiry)) queue.splice(queue.indexOf(inquiry), 1);
  }

  private revoke(inquiry: Inquiry): void {
    for (const resource of this.resourcesOf(inquiry)) resource.permitted = undefined;
    Object.assign(inquiry, { permit: 0, isCancelled: false, token: 0 });
  }

  /** Gives the oldest request its permission, or asks a younger one that has it to give it back. */
  private serve(names: readonly string[]): void {
    for (const name of new Set([...names, ...this.turnTriesAway(names)])) {
      const resource = this.resources.get(name);
      const [first] = resource?.queue ?? [];
      const holder = resource?.permitted;
      if (!first) {
        if (!holder) this.resources.delete(name);
      } else if (holder) {
        if (!holder.isCancelled && precedes(first, holder)) this.cancel(holder);
      } else if (this.resourcesOf(first).every(({ permitted, queue }) => !permitted && queue[0] === first)) {
        this.dequeue(first);
        for (const each of this.resourcesOf(first)) each.permitted = first;
        first.permit = ++this.permits;
        this.sendPermission(first);
      }
    }
  }

  private cancel(inquiry: Inquiry): void {
    inquiry.isCancelled = true;
    this.env.send(inquiry.client, directMessage(Direct.cancel, inquiry.request).uint(inquiry.permit));
  }

  private sendPermission(inquiry: Inquiry): void {
    const w = directMessage(Direct.permission, inquiry.request)
      .uint(inquiry.permit)
      .uint(this.clock)
      .uint(this.tokens.floor());
    w.list(inquiry.names, (name) =>
      w.uint(this.history.get(name)?.token ?? 0).bool(this.history.get(name)?.died ?? false),
    );
    this.env.send(inquiry.client, w);
    if (inquiry.isCancelled) this.cancel(inquiry);
  }

  /** The next quorum shares a host with this one, and so sees the token, only if all of this one has it first. */
  private confirm(client: number, request: number, inquiry: Inquiry | undefined, r: Reader): void {
    const [permit, token, sentMs] = [r.uint(), r.uint(), r.uint()];
    if (inquiry?.permit !== permit) {
      this.env.send(client, directMessage(Direct.refusal, request).u8(QuorumRefusal.lapsed).uint(permit));
      return;
    }
    const isNew = inquiry.token === 0;
    inquiry.token = token;
    this.tokens.keep(token, () =>
      this.env.send(client, directMessage(Direct.confirmed, request).uint(permit).uint(token).uint(sentMs)),
    );
    if (isNew) this.serve(inquiry.names);
  }

  /**
   * A try waits only for what is about to be decided: other tries, and younger requests that are being cancelled. So one
   * of several gets a free lock. Gives the names that those turned away had asked for.
   */
  private turnTriesAway(names: readonly string[]): string[] {
    if (this.queuedTries === 0) return [];
    const hopeless = names.flatMap((name) => {
      const { permitted, queue } = this.resources.get(name) as Resource;
      const rivals = [permitted, queue.find(({ mayWait }) => mayWait)];
      const isBehind = (one: Inquiry): boolean => rivals.some((rival) => rival?.mayWait && precedes(rival, one));
      return queue.filter((one) => !one.mayWait && (permitted?.token || isBehind(one)));
    });
    return [...new Set(hopeless)].flatMap((inquiry) => {
      this.env.send(inquiry.client, directMessage(Direct.refusal, inquiry.request).u8(QuorumRefusal.busy));
      this.forget(inquiry);
      return inquiry.names;
    });
  }

  private forget(inquiry: Inquiry): void {
    if (inquiry.permit) this.revoke(inquiry);
    else this.dequeue(inquiry);
    this.inquiries.delete(`${inquiry.client} ${inquiry.request}`);
    this.load -= inquiry.names.length;
  }

  private drop(inquiry: Inquiry, ending: number): void {
    const { names, token } = inquiry;
    if (token && ending !== Ending.rollBack)
      for (const name of names) remember(this.history, name, { token, died: ending === Ending.died });
    this.forget(inquiry);
    this.serve(names);
  }

  /** Takes back what silent clients have. */
  expire(): void {
    const nowMs = this.env.nowMs();
    for (const inquiry of this.inquiries.values()) if (nowMs > inquiry.expiresMs) this.drop(inquiry, Ending.died);
  }
}
