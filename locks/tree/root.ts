// The root of a group's tree, for one view: it orders the messages, and passes the floor on.
import { MiB } from "../../core/limits.js";
import type { GroupHistory } from "./history.js";
import type { FloorGrant, GroupEntry, Message, Release, RootRequest, Ticket, Want } from "./packets.js";
import { findPeer, type View } from "./view.js";

/** The root runs no further ahead of the slowest member. That bounds every history and every socket's buffer. */
export const WINDOW_BYTES = 8 * MiB;
/** A view's number is about the time in milliseconds, so with this many grants to each a token fits 63 bits. */
const GRANTS_A_VIEW = 2 ** 21;

export const tokenOf = ({ view, count }: FloorGrant): bigint => BigInt(view) * BigInt(GRANTS_A_VIEW) + BigInt(count);

interface RootOutput {
  /** Must add it to the history before it returns. */
  append(entry: GroupEntry): void;
  answer(answer: Ticket): void;
}

export class Root {
  /** The holder's release stays behind its messages, so that they count as sent with the floor. */
  private readonly inbox: (Message | Release)[] = [];
  private queue: Want[] = [];
  private lastTicket = 0;
  private grants = 0;

  /** `doubted` may have been granted the floor by an earlier root, unknown to all who remain. */
  constructor(
    private readonly history: GroupHistory,
    private readonly output: RootOutput,
    private readonly doubted: readonly number[],
    wants: readonly Want[],
    view: View,
  ) {
    const open = wants.filter((want) => !history.isHeldBy(want));
    this.queue = open.filter(({ ticket }) => ticket > 0).sort((a, b) => a.ticket - b.ticket);
    this.lastTicket = this.queue.at(-1)?.ticket ?? 0;
    for (const want of open) if (want.ticket === 0) this.take(want, view);
  }

  /** Only a new view brings more. */
  get isOutOfTokens(): boolean {
    return this.grants === GRANTS_A_VIEW;
  }

  take(request: RootRequest, view: View): void {
    if (request.is === "want") this.enqueue(request, view);
    else if (request.is === "message" || this.history.isHeldBy(request)) this.inbox.push(request);
    else this.queue = this.queue.filter(({ member, ask }) => member !== request.member || ask !== request.ask);
  }

  private enqueue(want: Want, view: View): void {
    const { member, ask, mayWait } = want;
    const mustWait = this.history.holder !== undefined || this.queue.length > 0 || this.isInDoubt(view);
    const ticket = mustWait && !mayWait ? 0 : ++this.lastTicket;
    if (ticket > 0) this.queue.push(want);
    if (mustWait) this.output.answer({ is: "answer", member, ask, ticket });
  }

  private isInDoubt({ lingering }: View): boolean {
    return lingering.some(({ id }) => this.doubted.includes(id));
  }

  flush(view: View): void {
    const { history, inbox } = this;
    // First, so that a flood of messages cannot keep the floor from a waiter.
    if (history.weight < WINDOW_BYTES) this.review(view);
    let taken = 0;
    while (taken < inbox.length && history.weight < WINDOW_BYTES) {
      const request = inbox[taken++] as Message | Release;
      if (request.is === "message") this.output.append(request);
      else if (history.isHeldBy(request)) this.passOn(view, history.floor.abandoned && !request.wasUsed);
    }
    inbox.splice(0, taken);
  }

  private review(view: View): void {
    const { holder, floor } = this.history;
    if (!holder) this.passOn(view, floor.abandoned);
    // One that is merely dropped keeps the floor: only the end of its lease proves that its signal has aborted.
    else if (!findPeer(view, holder.member)) this.passOn(view, true);
  }

  private passOn(view: View, abandoned: boolean): void {
    const next = this.isInDoubt(view) || this.isOutOfTokens ? undefined : this.queue.shift();
    if (next) {
      const { member, ask, hops } = next;
      this.output.append({ is: "grant", member, ask, view: view.number, count: this.grants++, abandoned, hops });
    } else if (this.history.holder) this.output.append({ is: "free", abandoned });
  }
}
