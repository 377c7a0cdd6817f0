interface Event {
  readonly atMs: number;
  readonly order: number;
  readonly run: () => void;
}

function isBefore(a: Event, b: Event): boolean {
  return a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);
}

/** Simulated time. Events run in order of time, and in the order they were added among equal times. */
export class Scheduler {
  nowMs = 0;
  private readonly heap: Event[] = [];
  private added = 0;

  after(delayMs: number, run: () => void): void {
    const { heap } = this;
    const event = { atMs: this.nowMs + Math.max(0, delayMs), order: this.added++, run };
    let at = heap.length;
    while (at > 0) {
      const parent = heap[(at - 1) >> 1] as Event;
      if (!isBefore(event, parent)) break;
      heap[at] = parent;
      at = (at - 1) >> 1;
    }
    heap[at] = event;
  }

  /** Runs events up to and including `timeMs`. True if `stop`, asked before each and at the end, cut that short. */
  runUntil(timeMs: number, stop?: () => boolean): boolean {
    while (!stop?.()) {
      const first = this.heap[0];
      if (first === undefined || first.atMs > timeMs) {
        this.nowMs = Math.max(this.nowMs, timeMs);
        return false;
      }
      this.removeFirst();
      this.nowMs = first.atMs;
      first.run();
    }
    return true;
  }

  private removeFirst(): void {
    const { heap } = this;
    const last = heap.pop() as Event;
    if (heap.length === 0) return;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Event, heap[child] as Event)) child++;
      if (!isBefore(heap[child] as Event, last)) break;
      heap[at] = heap[child] as Event;
      at = child;
    }
    heap[at] = last;
  }
}
