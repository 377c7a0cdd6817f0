import type { FloorGrant } from "../../locks/tree/packets.js";
import { tokenOf } from "../../locks/tree/root.js";
import { checkWaitOptions, type WaitOptions } from "../connection/wait-options.js";
import { leaseController } from "../locks/lease.js";
import type { Floor } from "./api.js";

interface Keeper {
  /** Looks at the lease. */
  review(): void;
  release(options: WaitOptions): Promise<void>;
}

export class HeldFloor implements Floor {
  readonly token: bigint;
  readonly abandoned: boolean;
  readonly hops: number;
  readonly #keeper: Keeper;
  readonly #controller = leaseController(() => this.#keeper.review());
  #released: Promise<void> | undefined;

  constructor(grant: FloorGrant, keeper: Keeper) {
    this.token = tokenOf(grant);
    this.abandoned = grant.abandoned;
    this.hops = grant.hops;
    this.#keeper = keeper;
  }

  get signal(): AbortSignal {
    // For those who only listen, or pass it to `AbortSignal.any`.
    this.#keeper.review();
    return this.#controller.signal;
  }

  lose(error: Error): void {
    if (!this.#released) this.#controller.abort(error);
  }

  async release(options: WaitOptions = {}): Promise<void> {
    checkWaitOptions(options);
    if (this.#released) return this.#released.catch(() => {});
    this.#released = this.signal.aborted ? Promise.resolve() : this.#keeper.release(options);
    return this.#released;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}
