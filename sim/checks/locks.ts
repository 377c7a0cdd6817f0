// Checks that a lock never had two holders in conflict, and that a later grant has the larger token.
import type { LockMode } from "../../locks/table/model.js";
import { Violation } from "./violation.js";

/** The time in which a client believed that it held a lock. */
export interface Holding {
  readonly name: string;
  readonly mode: LockMode;
  readonly token: bigint;
  readonly askedMs: number;
  readonly fromMs: number;
  /** When it released the lock, or its signal aborted. */
  untilMs: number;
}

export function checkHoldings(holdings: readonly Holding[], tokensGrow: (name: string) => boolean = () => true): void {
  const byName = new Map<string, Holding[]>();
  for (const holding of holdings) byName.set(holding.name, [...(byName.get(holding.name) ?? []), holding]);
  for (const [name, all] of byName) {
    all.sort((a, b) => a.fromMs - b.fromMs);
    for (const [index, later] of all.entries()) {
      for (const earlier of all.slice(0, index)) {
        const inConflict = earlier.mode === "exclusive" || later.mode === "exclusive";
        if (inConflict && earlier.untilMs > later.fromMs)
          throw new Violation("mutual exclusion", `${name} had two holders at ${Math.round(later.fromMs)} ms`);
        if (tokensGrow(name) && (inConflict || earlier.fromMs < later.askedMs) && earlier.token >= later.token)
          throw new Violation("growing tokens", `${name} was granted ${later.token} after ${earlier.token}`);
      }
    }
  }
}
