import { KiB } from "../../core/limits.js";
import type { Image } from "../../protocol/checkpoint/image.js";
import type { Checkpoints } from "../checkpoints/checkpoints.js";
import { Ledger, type LedgerObserver } from "../ledger/ledger.js";
import { loadLedger } from "../ledger/records.js";
import type { Membership } from "../order/membership.js";
import type { OrderState } from "../order/order-state.js";
import { Delivery } from "./delivery.js";

/** The work of one turn, in bytes handled. It keeps a turn to a few milliseconds, so heartbeats are never late. */
const TURN_BUDGET = 64 * KiB;
const ENTRY_COST = 256;
const STEP_COST = 128;

/** Keeps the ledger in step with the log: delivers what is committed, and pauses to make or load a checkpoint. */
export class Replay {
  ledger: Ledger;
  readonly delivery = new Delivery();
  private job: Generator<void> | undefined;
  private loading = false;
  /** Set by a verdict: nothing more is delivered. */
  halted = false;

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
        budget -= ENTRY_COST + this.delivery.next(order.log, this.ledger);
        this.job = checkpoints.afterDelivery();
      } else return false;
    }
    return true;
  }
}
