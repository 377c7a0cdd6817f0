import v8 from "node:v8";
import vm from "node:vm";
import { MiB } from "../../core/limits.js";

const CHECK_EVERY_MS = 100;

function usedBytes(): number {
  const { used_heap_size, external_memory } = v8.getHeapStatistics();
  return used_heap_size + external_memory;
}

function garbageCollector(): () => void {
  if (globalThis.gc) return globalThis.gc;
  v8.setFlagsFromString("--expose-gc");
  const collect: () => void = vm.runInNewContext("gc");
  v8.setFlagsFromString("--no-expose-gc");
  return collect;
}

/** Catches memory that builds up over many calls on this thread, which the watchdog does not see. */
export class MemoryBudget {
  private nextCheckMs = 0;
  private collect: (() => void) | undefined;

  constructor(private readonly limitMiB: number) {}

  exceeded(nowMs: number): boolean {
    if (nowMs < this.nextCheckMs) return false;
    this.nextCheckMs = nowMs + CHECK_EVERY_MS;
    // Byte arrays are counted as free only by the collection after the one that found them dead.
    for (let collections = 0; usedBytes() > this.limitMiB * MiB; collections++) {
      if (collections === 2) return true;
      this.collect ??= garbageCollector();
      this.collect();
    }
    return false;
  }
}
