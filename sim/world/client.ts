// A simulated client: the real ClientSession, on simulated time and connections.
import { deployPayload } from "../../client/admin/deploy.js";
import { Connection } from "../../client/connection/connection.js";
import { ClientSession } from "../../client/session/client-session.js";
import { CallbackRequest } from "../../client/session/request-queue.js";
import { NO_BYTES } from "../../core/bytes.js";
import type { HostInfo } from "../../core/cluster.js";
import { callBody, objectAddress } from "../../objects/call-format.js";
import type { Bundle } from "../../objects/runner-messages.js";
import { Op } from "../../protocol/requests.js";
import { simDial } from "./connections.js";
import type { SimContext, SimHost } from "./host.js";
import { simPlatform } from "./platform.js";
import type { SimClock } from "./scheduler.js";

/** Filled in when the request ends. */
export interface Pending {
  done: boolean;
  value?: unknown;
  error?: unknown;
  readonly startMs: number;
  endMs: number;
  onDone?: () => void;
}

export class SimClient {
  readonly session: ClientSession;
  timeoutMs = 10_000;
  /** Its own cables are pulled. */
  isCut = false;
  /** The hosts that it alone cannot reach. */
  readonly cutFrom = new Set<SimHost>();
  readonly clock: SimClock;
  private flushDue = false;
  private closed = false;
  /** Only with `hasPromises`. Time must then pass by `world.play`, not `world.run`. */
  readonly connection: Connection | undefined;

  constructor(
    private readonly world: SimContext,
    hosts: readonly SimHost[],
    preferred?: HostInfo,
    leaseMs = 5000,
    hasPromises = false,
  ) {
    const { scheduler, random, config } = world;
    this.clock = world.newClock();
    const basics = {
      label: "a simulated client",
      dial: simDial(world, hosts, (host) => this.isCut || (host !== undefined && this.cutFrom.has(host))),
      nowMs: () => this.clock.nowMs,
      token: () => random.u32(),
    };
    if (hasPromises) {
      const interrupt = (): boolean => {
        world.hasPromises = true;
        return !this.closed;
      };
      this.connection = new Connection(config, simPlatform(scheduler, basics, interrupt), { preferred, leaseMs });
      this.session = this.connection.session;
      return;
    }
    this.session = new ClientSession({ ...basics, config, preferred, leaseMs, wake: () => this.wake() });
    const tick = (): void => {
      if (this.closed) return;
      this.session.tick();
      scheduler.after(config.timing.tickMs, tick);
    };
    scheduler.after(0, tick);
  }

  private wake(): void {
    if (this.flushDue) return;
    this.flushDue = true;
    this.world.scheduler.after(0, () => {
      this.flushDue = false;
      if (!this.closed) this.session.flush();
    });
  }

  request(op: number, head: Buffer, body: Buffer): Pending {
    const { scheduler } = this.world;
    const pending: Pending = { done: false, startMs: scheduler.nowMs, endMs: Infinity };
    const request = new CallbackRequest(op, head, body, this.clock.nowMs + this.timeoutMs);
    request.onEnd = (outcome) => {
      Object.assign(pending, outcome, { done: true, endMs: scheduler.nowMs });
      scheduler.after(0, () => pending.onDone?.());
    };
    this.session.submit(request);
    return pending;
  }

  call(type: string, key: string, method: string, ...args: unknown[]): Pending {
    return this.request(Op.call, objectAddress(type, key), callBody(method, args));
  }

  deploy(bundle: Bundle): Pending {
    return this.request(Op.deploy, NO_BYTES, deployPayload(bundle));
  }

  /** Stops without a word, as a client that is killed does. */
  vanish(): void {
    this.closed = true;
    this.session.links.close();
  }
}
