const watchers = new WeakMap<AbortSignal, Set<() => void>>();

/** One listener for each signal, however many waits share it: Node warns of more than ten. Gives the way to stop. */
export function onAbort(signal: AbortSignal | undefined, react: () => void): () => void {
  if (!signal) return () => {};
  const reactions = watchers.get(signal) ?? new Set();
  if (!watchers.has(signal)) {
    watchers.set(signal, reactions);
    const abort = (): void => {
      for (const each of reactions) each();
    };
    signal.addEventListener("abort", abort, { once: true });
  }
  reactions.add(react);
  return () => void reactions.delete(react);
}

/**
 * A controller whose signal calls `review` whenever it is read. After a pause, a holder's own code may run before any
 * timer of ours, and must not be told that a lapsed lease still stands.
 */
export function leaseController(review: () => void): AbortController {
  const controller = new AbortController();
  reviews.set(Object.setPrototypeOf(controller.signal, LEASE_SIGNAL), review);
  return controller;
}

const reviews = new WeakMap<AbortSignal, () => void>();

function reviewed(name: keyof AbortSignal): PropertyDescriptor {
  return {
    get(this: AbortSignal): unknown {
      reviews.get(this)?.();
      return Reflect.get(AbortSignal.prototype, name, this);
    },
  };
}

const LEASE_SIGNAL: AbortSignal = Object.create(AbortSignal.prototype, {
  aborted: reviewed("aborted"),
  reason: reviewed("reason"),
  throwIfAborted: {
    value(this: AbortSignal): void {
      if (this.aborted) throw this.reason;
    },
  },
});
