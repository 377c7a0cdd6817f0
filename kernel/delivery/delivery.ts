// Applies committed entries to the ledger, and chains the cumulative checksum over exactly what it applied. It pauses
// to make or load a checkpoint.
import { crc32 } from "../../core/crc.js";
import { KiB } from "../../core/limits.js";
import type { Image } from "../../protocol/checkpoint/image.js";
import type { DeliveryFault } from "../../protocol/faults.js";
import type { Checkpoints } from "../checkpoints/checkpoints.js";
import { Ledger, type LedgerObserver } from "../ledger/ledger.js";
import { loadLedger } from "../ledger/records.js";
import type { LogEntry } from "../order/entry-log.js";
import type { Membership } from "../order/membership.js";
import type { OrderState } from "../order/order-state.js";

/** The work of one turn, in bytes handled. It keeps a turn to a few milliseconds, so heartbeats are never late. */
const TURN_BUDGET = 64 * KiB;
const ENTRY_COST = 256;
const STEP_COST = 128;

export class Delivery {
  ledger: Ledger;
  private job: Generator<void> | undefined;
  private loading = false;
  /** Set at a fail-stop: nothing more is delivered. */
  halted = false;
  /** An injected fault, which waits for the position `faultAt`. */
  fault: DeliveryFault | undefined;
  faultAt = 0;
  private heldBack: LogEntry | undefined;

  constructor(
    private readonly order: OrderState,
    private readonly checkpoints: Checkpoints,
    private readonly observer: LedgerObserver,
    founding: Membership,
  ) {
    this.ledger = new Ledger(founding, observer);
    if (checkpoints.store.latest.position > 0) this.job = this.load(checkpoints.store.records());
    this.loading = this.job !== undefined;
  }

  /** The log no longer reaches back to the ledger, so the state must come from a peer. */
  get needsState(): boolean {
    return !this.job && this.ledger.position < this.order.log.base.position;
  }

  get hasState(): boolean {
    return !this.loading && this.ledger.position >= this.order.log.base.position;
  }

  install(image: Image): void {
    if (this.job || image.position <= this.ledger.position) return;
    this.checkpoints.store.install(image);
    this.loading = true;
    this.job = this.load(image.records);
  }

  private *load(records: Iterable<readonly [string, Buffer]>): Generator<void> {
    this.ledger = yield* loadLedger(records, this.observer);
    this.loading = false;
    this.observer.onMembership();
  }

  /** True if there is more to do at once. */
  run(): boolean {
    const { order, checkpoints } = this;
    for (let budget = TURN_BUDGET; budget > 0; ) {
      if (this.halted) return false;
      if (this.job) {
        if (this.job.next().done) this.job = undefined;
        budget -= STEP_COST + checkpoints.cost / 16;
        checkpoints.cost = 0;
      } else if (this.ledger.position < order.commit && !this.needsState) {
        budget -= ENTRY_COST + this.next();
        this.job = checkpoints.afterDelivery();
      } else return false;
    }
    return true;
  }

  /** Delivers the entry after the ledger's position, and gives its size. */
  private next(): number {
    const { ledger } = this;
    const entry = this.order.log.entry(ledger.position + 1);
    let { checksum } = ledger.history;
    const isSound = this.heldBack === undefined && (this.fault === undefined || entry.position < this.faultAt);
    if (isSound) checksum = deliver(ledger, entry, checksum);
    else for (const spoiled of this.spoil(entry)) checksum = deliver(ledger, spoiled, checksum);
    ledger.history.record(checksum);
    return entry.message.length;
  }

  private spoil(entry: LogEntry): LogEntry[] {
    const { fault, heldBack } = this;
    this.fault = this.heldBack = undefined;
    if (heldBack) return [entry, heldBack];
    if (fault === "repeat-delivery") return [entry, entry];
    if (fault === "reorder-delivery") this.heldBack = entry;
    if (fault !== "corrupt-delivery") return [];
    // The last byte of a call is part of an argument, so the altered call runs and gives a wrong result.
    const message = Buffer.from(entry.message);
    message[message.length - 1] = (message[message.length - 1] as number) ^ 1;
    return [{ ...entry, message }];
  }
}

const place = Buffer.alloc(12);

function deliver(ledger: Ledger, entry: LogEntry, checksum: number): number {
  ledger.apply(entry.message, entry.timeMs);
  place.writeUIntLE(entry.position, 0, 6);
  place.writeUIntLE(entry.timeMs, 6, 6);
  return crc32(entry.message, crc32(place, checksum));
}
