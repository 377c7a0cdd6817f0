// A group member's messages and floor requests that are not yet ordered. They are sent again in each new view.
import { IdpsError } from "../../core/errors.js";
import { KiB, MiB } from "../../core/limits.js";
import { type FloorGrant, type Message, type RootRequest, type Ticket, type Want, weightOf } from "./packets.js";
import type { GroupPeer } from "./view.js";

const MAX_QUEUED_BYTES = 16 * MiB;
/** On the way to the root at once. It bounds what the root must hold for each member. */
const FLIGHT_BYTES = 256 * KiB;
const MAX_ASKS = 64;

interface Sending {
  readonly message: Message;
  /** In any view. */
  wasSent: boolean;
  done(position: number): void;
}

interface Asking {
  want: Want;
  isSent: boolean;
  done(grant: FloorGrant | undefined): void;
}

/** The floor, from its grant to this member until the history shows that it has moved on. */
interface HeldGrant {
  readonly ask: number;
  readonly wasUsed: boolean;
  /** Set on release. The messages through `serial` go first. */
  ending: { readonly serial: number; done(): void } | undefined;
  isSent: boolean;
}

export class PendingRequests {
  private readonly unsent = new Map<number, Sending>();
  private readonly flying = new Map<number, Sending>();
  private readonly asks = new Map<number, Asking>();
  private withdrawn: number[] = [];
  private held: HeldGrant | undefined;
  private lastNumber = 0;
  private queuedBytes = 0;
  private flyingBytes = 0;

  constructor(private readonly self: GroupPeer) {}

  get isIdle(): boolean {
    return this.queuedBytes === 0 && !this.held;
  }

  /** Gives a function that takes the message back if it has never left, and says whether it did. */
  send(bytes: Buffer, done: Sending["done"]): () => boolean {
    const { id, name } = this.self;
    const message: Message = { is: "message", member: id, serial: ++this.lastNumber, name, bytes };
    if (this.queuedBytes + weightOf(message) > MAX_QUEUED_BYTES)
      throw new IdpsError("OVERLOADED", "Too many messages are waiting for the group. Await some before sending more.");
    const sending = { message, wasSent: false, done };
    this.unsent.set(message.serial, sending);
    this.queuedBytes += weightOf(message);
    return () => {
      if (!sending.wasSent && this.unsent.delete(message.serial)) this.queuedBytes -= weightOf(message);
      return !sending.wasSent;
    };
  }

  /** Gives a function that withdraws the request, unless it has ended. */
  acquire(mayWait: boolean, done: Asking["done"]): () => void {
    if (this.asks.size >= MAX_ASKS)
      throw new IdpsError(
        "OVERLOADED",
        `This member already waits for the floor ${MAX_ASKS} times. Await those first.`,
      );
    const ask = ++this.lastNumber;
    const want: Want = { is: "want", member: this.self.id, ask, mayWait, ticket: 0, hops: 0 };
    const asking = { want, isSent: false, done };
    this.asks.set(ask, asking);
    return () => {
      if (this.asks.delete(ask) && asking.isSent) this.withdrawn.push(ask);
    };
  }

  release({ ask }: FloorGrant, done: () => void): void {
    if (this.held?.ask === ask) this.held.ending = { serial: this.lastNumber, done };
    else done();
  }

  onMessage({ member, serial }: Message, position: number): void {
    if (member !== this.self.id) return;
    const sending = this.flying.get(serial);
    if (!sending) return;
    this.flying.delete(serial);
    this.flyingBytes -= weightOf(sending.message);
    this.queuedBytes -= weightOf(sending.message);
    sending.done(position);
  }

  onFloor(grant: FloorGrant | undefined): void {
    this.held?.ending?.done();
    this.held = undefined;
    if (grant?.member !== this.self.id) return;
    const asking = this.asks.get(grant.ask);
    this.asks.delete(grant.ask);
    // A grant that crossed its withdrawal goes straight back.
    const ending = asking ? undefined : { serial: 0, done: () => {} };
    this.held = { ask: grant.ask, wasUsed: asking !== undefined, ending, isSent: false };
    asking?.done(grant);
  }

  onAnswer({ ask, ticket }: Ticket): void {
    const asking = this.asks.get(ask);
    if (asking && ticket > 0) asking.want = { ...asking.want, ticket };
    else if (this.asks.delete(ask)) asking?.done(undefined);
  }

  /** The requests to put before the root of a new view, which begins with no queue. */
  report(): Want[] {
    this.withdrawn = [];
    for (const asking of this.asks.values()) asking.isSent = true;
    return [...this.asks.values()].map(({ want }) => want);
  }

  /** A view has started, and the history has all that older ones ordered. What is not in it never will be. */
  restart(): void {
    const all = [...this.flying, ...this.unsent];
    this.flying.clear();
    this.unsent.clear();
    this.flyingBytes = 0;
    for (const [serial, sending] of all) this.unsent.set(serial, sending);
    if (this.held) this.held.isSent = false;
  }

  /** What is to go to the root now. */
  take(): RootRequest[] {
    const { held } = this;
    const member = this.self.id;
    const requests: RootRequest[] = this.withdrawn
      .splice(0)
      .map((ask) => ({ is: "release", member, ask, wasUsed: false }));
    const releaseBefore = (serial: number): void => {
      if (!held?.ending || held.isSent || serial <= held.ending.serial) return;
      held.isSent = true;
      requests.push({ is: "release", member, ask: held.ask, wasUsed: held.wasUsed });
    };
    for (const [serial, sending] of this.unsent) {
      releaseBefore(serial);
      if (this.flyingBytes >= FLIGHT_BYTES) break;
      this.unsent.delete(serial);
      this.flying.set(serial, sending);
      this.flyingBytes += weightOf(sending.message);
      sending.wasSent = true;
      requests.push(sending.message);
    }
    if (this.unsent.size === 0) releaseBefore(Infinity);
    for (const asking of this.asks.values()) {
      if (!asking.isSent) requests.push(asking.want);
      asking.isSent = true;
    }
    return requests;
  }
}
