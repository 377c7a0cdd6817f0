// Moves the pages of a handover between ring managers: each pulls its own from every other. All have to finish, and two
// members may be unable to reach each other, so the sequencer passes their messages on.
import { ownCopy, type Reader, Writer } from "../../core/bytes.js";

const ASK_AGAIN_MS = 30;
/** After this many asks in vain, every other one goes by way of the sequencer. */
const DIRECT_ASKS = 3;

export interface ManagerNetwork {
  /** Its id, or 0 if there is none. */
  sequencer(): number;
  /** May be lost. */
  sendToManager(host: number, message: Buffer): void;
}

interface Source {
  count: number;
  vainAsks: number;
  askDueMs: number;
  /** The way that its last page came. */
  via: number;
}

export class PageExchange {
  /** What this host has for each, once that is written. */
  outgoing: ReadonlyMap<number, readonly Buffer[]> | undefined;
  /** Pages that have come and are yet to be read. */
  readonly pages: Buffer[] = [];
  private readonly sources: Map<number, Source>;

  constructor(
    private readonly network: ManagerNetwork,
    private readonly self: number,
    private readonly epoch: number,
    hosts: readonly number[],
  ) {
    const others = hosts.filter((host) => host !== self);
    this.sources = new Map(others.map((host) => [host, { count: 0, vainAsks: 0, askDueMs: 0, via: host }]));
  }

  get isComplete(): boolean {
    return this.sources.size === 0;
  }

  flush(nowMs: number): void {
    for (const [host, source] of this.sources) {
      if (nowMs < source.askDueMs) continue;
      const sequencer = this.network.sequencer();
      const detour = source.via === host && sequencer !== 0 && sequencer !== this.self ? sequencer : host;
      const via = source.vainAsks >= DIRECT_ASKS && source.vainAsks % 2 === 1 ? detour : source.via;
      source.askDueMs = nowMs + ASK_AGAIN_MS;
      source.vainAsks++;
      this.network.sendToManager(via, this.message(host, source.count).finish());
    }
  }

  private message(to: number, index: number): Writer {
    return new Writer().uint(to).uint(this.self).uint(this.epoch).uint(index);
  }

  /** Another manager asks for a page of its share, or gives one of ours. The addressee has been read. */
  receive(via: number, r: Reader): void {
    const [from, epoch, index] = [r.uint(), r.uint(), r.uint()];
    if (epoch !== this.epoch) return;
    if (r.more) {
      const [isLast, source] = [r.bool(), this.sources.get(from)];
      if (source?.count !== index) return;
      this.pages.push(ownCopy(r.rest()));
      if (isLast) this.sources.delete(from);
      else this.sources.set(from, { count: index + 1, vainAsks: 0, askDueMs: 0, via });
      return;
    }
    const share = this.outgoing?.get(from) ?? [];
    const page = share[index];
    if (!page) return;
    const answer = this.message(from, index).bool(index === share.length - 1);
    this.network.sendToManager(via, answer.raw(page).finish());
  }
}
