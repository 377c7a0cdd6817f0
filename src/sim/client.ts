import { type Bundle, deployPayload } from "../client/admin/deploy.js";
import { ClientCore } from "../client/core.js";
import { Request } from "../client/requests.js";
import type { Pipe, PipeEvents } from "../client/transport.js";
import { NO_BYTES } from "../core/bytes.js";
import type { HostInfo } from "../core/cluster.js";
import { IdpsError } from "../core/errors.js";
import { Op } from "../kernel/ledger/commands.js";
import type { ClientLink } from "../kernel/serve/gateway.js";
import { callBody, objectAddress, readResult } from "../objects/result.js";
import type { SimHost, Surroundings } from "./host.js";

const HOP_MS = 0.05;
const RETRANSMIT_MS = 50;

/** Filled in when the request ends. */
export interface Pending {
  done: boolean;
  value?: unknown;
  error?: unknown;
  readonly startMs: number;
  endMs: number;
  onDone?: () => void;
}

class SimRequest extends Request {
  end: (outcome: Pick<Pending, "value" | "error">) => void = () => {};

  onResult(result: Buffer): void {
    let outcome: Pick<Pending, "value" | "error">;
    try {
      outcome = { value: readResult(result) };
    } catch (error) {
      outcome = { error };
    }
    this.end(outcome);
  }

  onError(error: IdpsError): void {
    this.end({ error });
  }
}

/** The real client core, on connections that behave as TCP does: in order, held up by a cut, reset by a crash. */
export class SimClient {
  readonly core: ClientCore;
  timeoutMs = 10_000;
  private flushDue = false;
  private closed = false;

  constructor(
    private readonly world: Surroundings,
    private readonly hosts: readonly SimHost[],
    preferred?: HostInfo,
  ) {
    const { scheduler, random, config } = world;
    this.core = new ClientCore({
      config,
      preferred,
      dial: (address, lan, events) =>
        this.dial(
          this.hosts.find(({ self }) => self.addresses[lan]?.ip === address.ip),
          lan,
          events,
        ),
      nowMs: () => scheduler.nowMs,
      token: () => random.u32(),
      wake: () => this.wake(),
    });
    const tick = (): void => {
      if (this.closed) return;
      this.core.tick();
      scheduler.after(config.timing.tickMs, tick);
    };
    scheduler.after(0, tick);
  }

  private wake(): void {
    if (this.flushDue) return;
    this.flushDue = true;
    this.world.scheduler.after(0, () => {
      this.flushDue = false;
      if (!this.closed) this.core.flush();
    });
  }

  /** One direction of a connection. */
  private channel(host: SimHost | undefined, lan: number): (arrive: () => void) => void {
    const { scheduler, network } = this.world;
    const queue: (() => void)[] = [];
    const drain = (): void => {
      if (host && !network.reaches(lan, host.self.id)) scheduler.after(RETRANSMIT_MS, drain);
      else for (const arrive of queue.splice(0)) arrive();
    };
    return (arrive) => {
      if (queue.push(arrive) === 1) scheduler.after(HOP_MS, drain);
    };
  }

  private dial(host: SimHost | undefined, lan: number, events: PipeEvents): Pipe {
    const [up, down] = [this.channel(host, lan), this.channel(host, lan)];
    const kernel = host?.kernel;
    let open = true;
    const reset = (): void =>
      down(() => {
        if (open) events.onClose(new IdpsError("UNAVAILABLE", "the connection was reset"));
        open = false;
      });
    const link: ClientLink = {
      privileged: true,
      close: reset,
      send: (packet) =>
        down(() => {
          if (open) events.onActivity();
          if (open) events.onPacket(packet.subarray(4));
        }),
    };
    const atKernel = (action: () => void): void => up(() => kernel && host.input(kernel, action));
    if (kernel) host.onReset.add(reset);
    else reset();
    atKernel(() => kernel?.gateway.connect(link));
    return {
      send: (packet) => atKernel(() => kernel?.gateway.receive(link, packet.subarray(4))),
      close: () => {
        open = false;
        atKernel(() => kernel?.gateway.disconnect(link));
      },
    };
  }

  request(op: number, head: Buffer, body: Buffer): Pending {
    const { scheduler } = this.world;
    const pending: Pending = { done: false, startMs: scheduler.nowMs, endMs: Infinity };
    const request = new SimRequest(op, head, body, scheduler.nowMs + this.timeoutMs);
    request.end = (outcome) => {
      Object.assign(pending, outcome, { done: true, endMs: scheduler.nowMs });
      scheduler.after(0, () => pending.onDone?.());
    };
    this.core.submit(request);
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
    this.core.links.close();
  }
}
