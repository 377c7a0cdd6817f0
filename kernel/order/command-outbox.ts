// This host's way into the log: batches its commands, and sends each batch to the sequencer until it is delivered.
import { NO_BYTES, Writer } from "../../core/bytes.js";
import { KiB, MiB, SLOW_BYTES_A_MS } from "../../core/limits.js";
import type { CommandSink } from "../../objects/commands.js";
import type { Uses } from "../parts.js";
import { EntryKind, makeMessage, type Origin, writeOrigin } from "./entry-log.js";

const MESSAGE_BYTES = 16 * KiB;
/** How much may be sent and not yet delivered. With one such window for each host, the sequencer's queue is bounded. */
const WINDOW_BYTES = 2 * MiB;
const MAX_PATIENCE_MS = 4000;

export class CommandOutbox implements CommandSink {
  private current: Writer | undefined;
  /** The batches that are not delivered yet. The first of a boot is its join, which is empty. */
  private queue: Buffer[] = [NO_BYTES];
  private firstSerial = 1;
  private queuedBytes = 0;
  private sentCount = 0;
  private sentBytes = 0;
  /** The term whose sequencer has been sent the first `sentCount`. */
  private term = 0;
  private resentAt = 0;
  private waitingSinceMs = 0;
  private resends = 0;
  /** The end of the log when patience ran out. A batch that has not come by then is taken for lost. */
  private lostBeyond = 0;

  constructor(
    private readonly host: Uses<"boot" | "clock" | "config" | "joined" | "lan" | "ledger" | "order" | "self">,
  ) {}

  get backlogBytes(): number {
    return this.queuedBytes + (this.current?.length ?? 0);
  }

  command(type: number): Writer {
    if (this.current && this.current.length >= MESSAGE_BYTES) this.seal();
    this.current ??= new Writer(512);
    return this.current.u8(type);
  }

  private seal(): void {
    if (!this.current) return;
    this.queue.push(this.current.finish());
    this.queuedBytes += this.current.length;
    this.current = undefined;
  }

  /** The ledger skipped a batch of this host: an earlier one was lost, or its stamp was too old. */
  onIgnored(origin: Origin): void {
    const { self, boot } = this.host;
    if (origin.host !== self.id || origin.boot !== boot || origin.position < this.resentAt) return;
    if (origin.serial >= this.nextSerial) this.rewind();
  }

  /** The batch that the ledger expects. */
  private get nextSerial(): number {
    const { ledger, self, joined } = this.host;
    return joined ? (ledger.hosts.get(self.id)?.nextSerial ?? 0) : 0;
  }

  private rewind(): void {
    this.sentCount = this.sentBytes = 0;
    this.resentAt = this.host.ledger.position + 1;
  }

  private dropDelivered(): void {
    const count = this.nextSerial - this.firstSerial;
    if (count <= 0) return;
    for (const batch of this.queue.splice(0, count)) {
      this.queuedBytes -= batch.length;
      if (this.sentCount === 0) continue;
      this.sentCount--;
      this.sentBytes -= batch.length;
    }
    this.firstSerial += count;
    this.waitingSinceMs = this.host.clock.steadyMs;
    this.resends = 0;
  }

  /** True if it gave the order something new. */
  flush(): boolean {
    const { order, clock, lan, config, ledger, self, boot } = this.host;
    this.dropDelivered();
    if (order.sequencer === 0) return false;
    const isCaughtUp = order.caughtUp && ledger.position >= order.state.commit;
    if (order.term !== this.term) {
      // Much of it may have survived the election, which shows once the new term's first entry is delivered.
      if (this.sentBytes > 8 * MESSAGE_BYTES && !isCaughtUp) return false;
      this.term = order.term;
      this.resends = 0;
      this.rewind();
    }
    const patienceMs =
      Math.min(2 * config.timing.electionMs * 2 ** this.resends, MAX_PATIENCE_MS) +
      (2 * this.sentBytes) / SLOW_BYTES_A_MS;
    if (this.sentCount === 0 || lan.backlogBytes(order.sequencer) > 0) this.waitingSinceMs = clock.steadyMs;
    if (clock.steadyMs - this.waitingSinceMs <= patienceMs) this.lostBeyond = order.log.last;
    else if (ledger.position >= this.lostBeyond) {
      this.resends++;
      this.rewind();
      this.waitingSinceMs = clock.steadyMs;
    }
    // A host joins once it has caught up, so that it runs no call that others have long since saved.
    if (!this.host.joined && !isCaughtUp) return false;

    if (this.sentCount === this.queue.length) this.seal();
    const before = this.sentCount;
    while (this.sentCount < this.queue.length && this.sentBytes < WINDOW_BYTES) {
      const batch = this.queue[this.sentCount] as Buffer;
      const serial = this.firstSerial + this.sentCount++;
      const origin = { host: self.id, boot, serial, position: ledger.position, checksum: ledger.history.checksum };
      this.sentBytes += batch.length;
      const kind = serial === 1 ? EntryKind.join : EntryKind.commands;
      order.submit(makeMessage(kind, batch.length + 40, (w) => writeOrigin(w, origin).raw(batch)));
      if (this.sentCount === this.queue.length) this.seal();
    }
    return this.sentCount > before;
  }
}
